"""Sionna PHY and RT: `a` and `tau`."""

from dataclasses import replace

from wavelearn._formats.arrays.tree import Array, Numbers, Struct
from wavelearn._formats.channel_files.axes import Axes, add_arrays, fitting, mismatch
from wavelearn._formats.channel_files.collector import Collector

_FULL = [
    Axes(f"{batch}rx rx_ant tx tx_ant path{time}", batch + delays, f"{batch}rx tx")
    for batch in ("batch ", "")
    for time in (" time", "")
    for delays in ("rx tx path", "rx rx_ant tx tx_ant path")
]
_SQUEEZED = [
    Axes("path", "path"),
    Axes("link path", "link path", "link"),
    Axes("link path time", "link path", "link"),
]


def read(struct: Struct, collector: Collector) -> None:
    gains, delays = struct.array("a"), struct.array("tau", real=True)
    joined = _joined(gains)
    if joined and fitting(_FULL, joined, delays, pad=False):
        collector.note("the first axis of a was read as the real and imaginary parts")
        gains = joined
    axes = fitting(_FULL + _SQUEEZED, gains, delays, pad=False)
    if axes is None and gains.from_matlab:
        axes = fitting(_FULL, gains, delays, pad=True)
    if axes is None:
        raise mismatch(
            {"a": gains, "tau": delays},
            "a[batch, rx, rx_ant, tx, tx_ant, path, time] and tau[batch, rx, tx, path], "
            "where batch and time are optional",
        )
    collector.note(f"the axes of a were read as [{', '.join(axes.gains.split())}]")
    add_arrays(collector, gains, delays, axes)


def _joined(gains: Array) -> Array | None:
    """Sionna RT's `Paths.a` is a pair of real tensors, which NumPy saves as one array."""
    if gains.is_complex or gains.shape[:1] != (2,):
        return None

    def load() -> Numbers:
        real, imaginary = gains.load()
        values: Numbers = 1j * imaginary
        values += real
        return values

    return replace(gains, shape=gains.shape[1:], is_complex=True, load=load)
