"""What was read from a user's file."""

from pathlib import Path
from typing import Any

import numpy as np

from wavelearn._channel_choice import delay_unit as parse_delay_unit
from wavelearn._errors import checked
from wavelearn._formats.channel_files import read_channel_file
from wavelearn._formats.files import PathLike


def inspect(path: PathLike, *, delay_unit: str | None = None) -> dict[str, Any]:
    """Read a channel file as `learn` would, and say what it holds. Delays are in seconds."""
    unit = None if delay_unit is None else checked("delay_unit", parse_delay_unit, delay_unit)
    file = read_channel_file(Path(path), delay_unit=unit)
    paths = file.paths
    return {
        "kind": "channel",
        "format": file.format,
        "realizations": len(paths),
        "independent_links": len(np.unique(paths.groups)),
        "paths": _range(np.diff(paths.starts)),
        "delay_spread": _range(paths.delay_spreads()),
        "longest_delay": float(paths.delays.max()),
        "dropped_paths": file.dropped_paths,
        "empty_realizations": file.empty_realizations,
        "notes": list(file.notes),
    }


def _range(values: np.ndarray) -> dict[str, float]:
    return {
        "min": values.min().item(),
        "median": float(np.median(values)),
        "max": values.max().item(),
    }
