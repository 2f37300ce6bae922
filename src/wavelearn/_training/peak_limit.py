"""The PAPR limit as an augmented Lagrangian term, in dB."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from wavelearn._sizes import MEASURE_SPS
from wavelearn._spec import Spec
from wavelearn._training.loop import STRIDE
from wavelearn._training.model import Waveform
from wavelearn._waveform import peaks

# Inside the limit by twice the error of the estimate that the landing uses.
PAPR_MARGIN_DB = 0.003
_FIRST_MULTIPLIER = 0.1  # bit/dB
_MAX_MULTIPLIER = 3.0
_MAX_INHERITED = 0.5
_STIFFNESS = 1.0  # bit/dB²
_MULTIPLIER_STEP = 0.03


class PeakLimit(nn.Module):
    """One multiplier for each candidate. It is the limit's price in bit/dB, and can also fall."""

    multiplier: Tensor

    def __init__(self, spec: Spec, count: int, draws: int) -> None:
        super().__init__()
        self.target_db = spec.papr_db - PAPR_MARGIN_DB
        self._probability, self._count = spec.papr_probability, draws
        self._draws: peaks.PeakDraws | None = None
        self.register_buffer("multiplier", torch.full((count,), _FIRST_MULTIPLIER))

    def forward(
        self, waveform: Waveform, step: int, generator: torch.Generator
    ) -> tuple[Float[Tensor, " batch"], Float[Tensor, " batch"]]:
        """A term with the Lagrangian's gradient, and the PAPR. It also moves the multipliers."""
        tail = phases(waveform), waveform.points, self._probability
        if step % STRIDE == 0 or self._draws is None:
            self._draws = peaks.draw_peaks(*tail, self._count, generator)
        papr_db = self._draws.quantile_db(*tail)
        excess = (papr_db.detach() - self.target_db).clamp(-0.5, 0.5)
        price = (self.multiplier + _STIFFNESS * excess).clamp(min=0)
        # Where the price is high the PAPR hardly yields, so the multiplier has to move faster.
        pace = _MULTIPLIER_STEP * (1 + self.multiplier / _FIRST_MULTIPLIER)
        self.multiplier.add_(pace * excess).clamp_(0, _MAX_MULTIPLIER)
        return price * papr_db, papr_db.detach()

    def inherit(self, other: "PeakLimit", chosen: list[int]) -> None:
        """Take over multipliers, less what the noise of larger steps has added to them."""
        self.multiplier.copy_(other.multiplier[chosen].clamp(max=_MAX_INHERITED))

    def charge(self, papr_db: Float[Tensor, " batch"]) -> Float[Tensor, " batch"]:
        """The rate that moving onto the limit would cost, or gain, judged cautiously."""
        excess = papr_db - self.target_db
        gain = self.multiplier.clamp(max=0.2) * excess.clamp(-0.1, 0)
        return gain + self.multiplier * excess.clamp(min=0) + 2 * excess.clamp(min=0).square()


def phases(waveform: Waveform) -> Tensor:
    return peaks.polyphase(waveform.pulse.taps(MEASURE_SPS), MEASURE_SPS)


def papr_db(
    waveform: Waveform, spec: Spec, draws: int, generator: torch.Generator
) -> Float[Tensor, " batch"]:
    """Each candidate's PAPR from fresh draws."""
    tail = phases(waveform), waveform.points, spec.papr_probability
    return peaks.draw_peaks(*tail, draws, generator).quantile_db(*tail)
