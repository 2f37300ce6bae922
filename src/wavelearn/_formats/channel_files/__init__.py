"""Channel impulse responses from other tools' files, recognised by their content.

Inside this package a complaint is a predicate, such as "holds no paths"; `read_channel_file`
puts the file's name in front.
"""

from wavelearn._formats.channel_files.cleaning import path_set
from wavelearn._formats.channel_files.collector import ChannelFile
from wavelearn._formats.channel_files.recognition import read_channel_file

__all__ = ["ChannelFile", "path_set", "read_channel_file"]
