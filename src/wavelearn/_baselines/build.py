"""A link from conventional parts."""

import copy

from wavelearn import _sizes, _units
from wavelearn._errors import InputError, checked, one_of, shown
from wavelearn._link import Link, Transmitter
from wavelearn._random import seeded
from wavelearn._receivers.base import Receiver
from wavelearn._receivers.matched import MatchedReceiver
from wavelearn._receivers.unrolled import UnrolledReceiver
from wavelearn._waveform.constellation import Constellation
from wavelearn._waveform.pulse import Pulse


def build(
    constellation: str | Constellation,
    pulse: str | Pulse,
    *,
    window: str | None = None,
    span: int | None = None,
    receiver: str | Receiver = "matched",
    bandwidth: float | str = _sizes.DEFAULT_BANDWIDTH,
    symbol_rate: float | str | None = None,
    block_length: int = _sizes.DEFAULT_BLOCK_LENGTH,
) -> Link:
    """A link with a matched receive filter, and nothing trained.

    `pulse` is `rrc:ROLLOFF`, by default under a Blackman window of 32 symbols as in the paper.
    `receiver` is `matched`, `matched-isi` (which counts interference as noise) or `unrolled`.

    >>> link = build("qam16", "rrc:0.25")
    >>> link.transmit([0, 1, 1, 0] * 10, sps=4).shape
    (165,)
    """
    points = (
        copy.deepcopy(constellation)
        if isinstance(constellation, Constellation)
        else Constellation.named(str(constellation))
    )
    shape = _pulse(pulse, window, span)
    return Link(
        [Transmitter(points, shape)],
        shape.matched(),
        _receiver(receiver, points.bits_per_symbol),
        bandwidth=bandwidth,
        symbol_rate=bandwidth if symbol_rate is None else symbol_rate,
        block_length=block_length,
    ).eval()


def _pulse(pulse: str | Pulse, window: str | None, span: int | None) -> Pulse:
    if isinstance(pulse, Pulse):
        if window is not None or span is not None:
            raise InputError("window and span apply to an rrc: pulse, not to a Pulse that you made")
        return copy.deepcopy(pulse)
    kind, _, rolloff = str(pulse).partition(":")
    if kind.strip().lower() != "rrc" or not rolloff:
        raise InputError(f"pulse must be rrc:ROLLOFF, as in rrc:0.25, got {shown(pulse)}")
    return Pulse.rrc(
        checked("the roll-off", _units.number, rolloff),
        span=_sizes.DEFAULT_SPAN if span is None else span,
        window="blackman" if window is None else window,
    )


def _receiver(receiver: str | Receiver, bits: int) -> Receiver:
    if isinstance(receiver, Receiver):
        return receiver
    kind = checked("receiver", one_of("matched", "matched-isi", "unrolled"), receiver)
    if kind != "unrolled":
        return MatchedReceiver(count_interference=kind == "matched-isi")
    with seeded(0, "receiver"):
        return UnrolledReceiver(bits)
