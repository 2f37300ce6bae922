"""Channel impulse responses from other tools' files, recognised by their content."""

from wavelearn._formats.channel_files.cleaning import path_set

__all__ = ["path_set"]
