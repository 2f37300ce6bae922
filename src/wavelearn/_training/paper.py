"""The paper's method: Algorithm 1, with the paper's settings."""

import torch
from jaxtyping import Float
from torch import Tensor

from wavelearn._sizes import MEASURE_SPS
from wavelearn._spec import Spec, relative_bandwidth
from wavelearn._training.loop import Outcome, Stage
from wavelearn._training.model import Simulator, Waveform
from wavelearn._training.pilot_limits import block_aclr, pilot_power
from wavelearn._waveform import peaks
from wavelearn._waveform.constellation import Constellation
from wavelearn._waveform.pilots import Pilots
from wavelearn._waveform.pulse import Pulse, series_of

BATCH = 10
LEARNING_RATE = 1e-3
POWER_SAMPLES = 10_000
FIRST_PENALTY = 1e-2
PENALTY_GROWTH = 1.003
# The paper lets η grow for ever. This keeps a very long run finite; step 9,225 reaches it.
_MAX_PENALTY = 1e10
_INSTANTS = 100
_CURVE_DRAWS = 512


class PaperTraining(Stage):
    """One Adam step on the augmented Lagrangian, then one update of its multipliers and penalty.

    The paper does not give its starting point. Ours is Gray QAM, a sinc that fills the band, and
    chirp pilots.
    """

    name = "train"
    multipliers: Tensor
    penalty: Tensor

    def __init__(self, spec: Spec, simulator: Simulator) -> None:
        super().__init__()
        self.spec, self.steps, self.simulator = spec, spec.steps, simulator
        self.constellation = Constellation.named(f"qam{2**spec.bits}")
        self.pulse = _sinc(spec.span, spec.harmonics, relative_bandwidth(spec))
        self.receive_filter = _sinc(spec.rx_span, spec.rx_harmonics, relative_bandwidth(spec))
        self.pilots = Pilots.chirp(spec.pilots)
        self.register_buffer("multipliers", torch.zeros(2, dtype=torch.float64))
        self.register_buffer("penalty", torch.tensor(FIRST_PENALTY, dtype=torch.float64))

    def waveform(self) -> Waveform:
        return Waveform(
            self.constellation.points,
            series_of(self.pulse),
            series_of(self.receive_filter),
            self.pilots.symbols,
        )

    def groups(self) -> list[list[Tensor]]:
        parts = (
            self.constellation,
            self.pulse,
            self.receive_filter,
            self.simulator.receiver,
            self.pilots,
        )
        return [[parameter for part in parts for parameter in part.parameters()]]

    def learning_rates(self, step: int) -> list[float]:
        return [LEARNING_RATE]

    def forward(self, step: int, generator: torch.Generator) -> Outcome:
        spec, waveform = self.spec, self.waveform()
        rate = self.simulator(waveform, BATCH, spec.block_length, generator)
        violations = self._violations(waveform, generator)
        loss = spec.bits - rate - self.multipliers @ violations
        loss = loss + self.penalty / 2 * violations.square().sum()
        with torch.no_grad():
            aclr_db = 10 * block_aclr(waveform, spec).log10()
            phases = peaks.polyphase(waveform.pulse.taps(MEASURE_SPS), MEASURE_SPS)
            tail = phases[None], waveform.points[None], spec.papr_probability
            papr_db = peaks.draw_peaks(*tail, _CURVE_DRAWS, generator).quantile_db(*tail)
        return Outcome(loss, rate, aclr_db, papr_db)

    def after_step(self, generator: torch.Generator) -> None:
        self.multipliers -= self.penalty * self._violations(self.waveform(), generator)
        self.penalty.mul_(PENALTY_GROWTH).clamp_(max=_MAX_PENALTY)

    def _violations(self, waveform: Waveform, generator: torch.Generator) -> Float[Tensor, " 2"]:
        spec = self.spec
        leakage = block_aclr(waveform, spec) - 10 ** (spec.aclr_db / 10)
        excess = power_hinge(waveform, 10 ** (spec.papr_db / 10), spec.block_length, generator)
        return torch.stack([leakage.clamp(min=0), excess])


def power_hinge(
    waveform: Waveform, limit: float, block_length: int, generator: torch.Generator
) -> Float[Tensor, ""]:
    """The paper's V: the mean excess of the power over `limit` times the block's mean power.

    Each sample has its own symbols. The random instants are shared, a hundred samples to each.
    """
    pulse, device = waveform.pulse, waveform.points.device
    instant = (
        torch.rand(_INSTANTS, 1, generator=generator, device=device, dtype=torch.float64) - 0.5
    )
    reach = (pulse.span + 1) // 2
    time = instant - torch.arange(-reach, reach + 1, device=device)
    taps = pulse.waveform(time.flatten()).view(time.shape)
    size = (_INSTANTS, POWER_SAMPLES // _INSTANTS, time.shape[1])
    index = torch.randint(len(waveform.points), size, generator=generator, device=device)
    signal = waveform.points.gather(0, index.flatten()).view(size) @ taps[..., None]
    mean_power = block_length / (block_length - 1 + pulse.span)
    excess = (signal.abs().square() / mean_power - limit).clamp(min=0).mean()
    if not len(waveform.pilots):
        return excess
    in_pilots = (pilot_power(waveform, generator) / mean_power - limit).clamp(min=0).mean()
    return excess + len(waveform.pilots) / block_length * (in_pilots - excess)


def _sinc(span: int, harmonics: int, bandwidth: float) -> Pulse:
    edge = min(bandwidth, 1) * span / 2
    return Pulse((edge + 0.5 - torch.arange(-harmonics, harmonics + 1).abs()).clamp(0, 1), span)
