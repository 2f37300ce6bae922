"""QuaDRiGa's `coeff` and `delay`, and the HDF5 files of quadriga-lib."""

import re
from dataclasses import replace

from wavelearn._formats.arrays.tree import Struct
from wavelearn._formats.channel_files.axes import Axes, add_arrays, fitting, mismatch
from wavelearn._formats.channel_files.collector import Collector

_MATLAB = [
    Axes("rx tx path snapshot", delays)
    for delays in ("rx tx path snapshot", "path snapshot", "1 1 path snapshot", "1 path")
]
_LIBRARY = [Axes("path tx rx", delays) for delays in ("path tx rx", "path 1 1")]


def read(struct: Struct, collector: Collector) -> None:
    """One struct is one link."""
    gains, delays = struct.array("coeff"), struct.array("delay", real=True)
    if 0 in gains.shape and 0 in delays.shape:
        collector.add_empty()
        return
    axes = fitting(_MATLAB, gains, delays, pad=True)
    if axes is None:
        raise mismatch(
            {"coeff": gains, "delay": delays},
            "coeff[rx, tx, path, snapshot], and delay the same or [path, snapshot]",
        )
    add_arrays(collector, gains, delays, axes)


def read_library(root: Struct, collector: Collector) -> None:
    """Each `channel_N` is a link. It holds its one snapshot itself, or several as `Snap_K`."""
    collector.state_unit("s", "the quadriga-lib format")
    for name in root.names:
        channel = root.open(name) if re.fullmatch(r"channel_\d+", name) else None
        if not isinstance(channel, Struct):
            continue
        group = collector.new_links(1)
        names = [name for name in channel.names if re.fullmatch(r"Snap_\d+", name)]
        for snapshot in map(channel.open, names) if names else [channel]:
            if isinstance(snapshot, Struct) and any(map(snapshot.has, ("coeff_re", "coeff_im"))):
                _read_snapshot(snapshot, collector, group)
            else:
                collector.add_empty()


def _read_snapshot(snapshot: Struct, collector: Collector, group: int) -> None:
    arrays = {name: snapshot.array(name, real=True) for name in ("coeff_re", "coeff_im", "delay")}
    real, imaginary, delays = arrays.values()
    axes = fitting(_LIBRARY, real, delays, pad=True)
    if axes is None or real.shape != imaginary.shape:
        raise mismatch(arrays, "[path, tx, rx], or [path, 1, 1] for the delays")
    gains = replace(real, is_complex=True, load=lambda: real.load() + 1j * imaginary.load())
    add_arrays(collector, gains, delays, axes, group)
