"""The two methods, from a spec to a link."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from wavelearn._baselines.search import best_conventional
from wavelearn._channels.base import Channel
from wavelearn._channels.multipath import MultipathChannel
from wavelearn._formats.link_file import HISTORY_KEYS
from wavelearn._link import Link, Transmitter
from wavelearn._progress import Progress
from wavelearn._receivers.base import Receiver
from wavelearn._spec import Spec, relative_bandwidth
from wavelearn._training.checkpoint import Checkpoint
from wavelearn._training.design import Design, Round
from wavelearn._training.end_to_end import EndToEnd
from wavelearn._training.given import Given
from wavelearn._training.landing import land
from wavelearn._training.loop import Stage, train
from wavelearn._training.model import Simulator, Waveform
from wavelearn._training.paper import PaperTraining
from wavelearn._training.shape import matched_filter
from wavelearn._training.starts import first_waveforms
from wavelearn._waveform.band import slepian_basis
from wavelearn._waveform.constellation import Constellation
from wavelearn._waveform.pilots import Pilots
from wavelearn._waveform.pulse import Pulse, series_of
from wavelearn._waveform.series import Series

_ROUNDS = (
    Round("explore", steps=180, count=21, parents=0, pace=0.016, draws=256),
    Round("vary", steps=130, count=14, parents=3, pace=0.013, draws=256),
    Round("vary again", steps=130, count=14, parents=3, pace=0.013, draws=256),
    Round("select", steps=150, count=5, parents=5, pace=0.006, draws=1024),
    Round("refine", steps=250, count=2, parents=2, pace=0.002, draws=4096, exact=True),
)
_PAIR_ROUNDS = (
    Round("explore", steps=200, count=10, parents=0, pace=0.016, draws=256),
    Round("vary", steps=160, count=8, parents=3, pace=0.013, draws=256),
    Round("select", steps=150, count=3, parents=3, pace=0.006, draws=1024),
    Round("refine", steps=400, count=1, parents=1, pace=0.003, draws=4096, exact=True),
)


def trained_link(
    spec: Spec,
    given: Given,
    channel: Channel,
    receiver: Receiver,
    checkpoint: Checkpoint | None,
    progress: Callable[[Progress], None],
) -> Link:
    simulator = Simulator(spec, channel, receiver)

    def assemble(waveform: Waveform) -> Link:
        return _assembled(waveform, receiver, spec)

    if spec.method == "paper":
        paper = PaperTraining(spec, simulator, given)
        history = train([paper], spec, checkpoint, progress)
        link = assemble(paper.waveform())
    else:
        designs = [Design(spec, one.sized_for(spec), given) for one in _rounds(spec, channel)]
        last = EndToEnd(spec, simulator, given)
        if designs:
            designs[0].begin_afresh(_conventional_start(spec))
        else:
            last.shapes.start_from(*(part[:1] for part in first_waveforms(spec)[:2]))
        stages: list[Stage] = [*designs, last]
        history = train(stages, spec, checkpoint, progress)
        link = land(last.shapes, spec, assemble)
    link._history = dict(zip(HISTORY_KEYS, history.T, strict=True))
    return link


def least_leaking_link(spec: Spec, given: Given, receiver: Receiver) -> Link:
    """The closest attempt at an ACLR that the span rules out: its most concentrated pulse."""
    basis = slepian_basis(spec.span, spec.harmonics, relative_bandwidth(spec))[1]
    points, coefficients = given.kept(
        Constellation.named(f"qam{2**spec.bits}").points.expand(spec.users, -1),
        basis[:, 0].to(torch.complex128).expand(spec.users, -1),
    )
    pulses = Series(coefficients, spec.span)
    pilots = Pilots.chirp(spec.pilots).symbols
    return _assembled(
        Waveform(points, pulses, matched_filter(pulses, spec), pilots), receiver, spec
    )


def _rounds(spec: Spec, channel: Channel) -> tuple[Round, ...]:
    if spec.users > 1:
        return _PAIR_ROUNDS
    if spec.keep in ("constellation", "both"):  # The search is mostly for the constellation.
        return (replace(_ROUNDS[0], count=4), _ROUNDS[-1]) if spec.keep == "constellation" else ()
    # The prediction knows no multipath, so there its finest distinctions are not worth making.
    return _ROUNDS[::3] if isinstance(channel, MultipathChannel) else _ROUNDS


def _conventional_start(spec: Spec) -> tuple[Tensor, Tensor] | None:
    """The best conventional waveform at this symbol rate, so that the design can only beat it."""
    is_free = spec.users == 1 and not (spec.constellation or spec.pulse)
    link = best_conventional(spec, same_symbol_rate=True) if is_free else None
    if link is None:
        return None
    transmitter = link.transmitters[0]
    points = transmitter.constellation.points.repeat_interleave(
        2 ** (spec.bits - link.bits_per_symbol)
    )
    pulse = series_of(transmitter.pulse).resized(spec.span, spec.harmonics)
    return points.detach(), pulse.coefficients.detach()


def _assembled(waveform: Waveform, receiver: Receiver, spec: Spec) -> Link:
    center = spec.keep not in ("constellation", "both")
    link = Link(
        [
            Transmitter(
                Constellation(points, center=center),
                Pulse(pulse, spec.span),
                Pilots(waveform.pilots),
            )
            for points, pulse in zip(waveform.points, waveform.pulses.coefficients, strict=True)
        ],
        Pulse(waveform.receive_filter.coefficients, spec.rx_span),
        receiver,
        bandwidth=spec.bandwidth,
        symbol_rate=spec.symbol_rate,
        block_length=spec.block_length,
        spec=spec,
    )
    return link.cpu().eval()
