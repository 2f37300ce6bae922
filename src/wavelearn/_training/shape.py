"""The fast method's coordinates for a waveform, in which the ACLR limit always holds."""

import torch
from jaxtyping import Complex
from torch import Tensor, nn

from wavelearn._spec import Spec, relative_bandwidth
from wavelearn._training.given import Given
from wavelearn._training.model import Waveform
from wavelearn._waveform.band import slepian_basis
from wavelearn._waveform.constellation import normalized
from wavelearn._waveform.pilots import Pilots
from wavelearn._waveform.series import Series

# Leaves room for the difference between the continuous pulse and its samples.
ACLR_MARGIN_DB = 0.01
_PRECONDITIONING = 0.03
_PULSE_NORM = 3.0  # Sets the pulse's step size beside the constellation's.


class Shapes(nn.Module):
    """Several candidate waveforms, each a receive filter and every user's constellation and pulse.

    A pulse is held in the Slepian basis, where each coordinate i leaks a share l_i of its energy,
    so a limit ε on that share reads Σ (l_i − ε)|u_i|² ≤ 0. Scaling down the coordinates with
    l_i > ε by one factor meets it exactly, and that factor has a closed form. Coordinates that
    leak far more than ε also take smaller steps. The receive filter is the matched one plus a
    learned offset.
    """

    leakage: Tensor
    basis: Tensor
    allowed: Tensor

    def __init__(self, spec: Spec, count: int, given: Given | None = None) -> None:
        super().__init__()
        self.spec, self.given = spec, given or Given()
        leakage, basis = slepian_basis(spec.span, spec.harmonics, relative_bandwidth(spec))
        limit = 10 ** ((spec.aclr_db - ACLR_MARGIN_DB) / 10)
        self.register_buffer("leakage", leakage, persistent=False)
        self.register_buffer("basis", basis, persistent=False)
        self.register_buffer("allowed", torch.tensor(limit / (1 + limit), dtype=torch.float64))
        self.points = _zeros(count, spec.users, 2**spec.bits)
        self.pulses = _zeros(count, spec.users, 2 * spec.harmonics + 1)
        self.pilots = Pilots.chirp(spec.pilots).requires_grad_(False)
        self.receive_offset = _zeros(count, 2 * spec.rx_harmonics + 1).requires_grad_(False)

    @torch.no_grad()
    def start_from(
        self,
        points: Complex[Tensor, "batch users points"],
        pulses: Complex[Tensor, "batch users terms"],
    ) -> None:
        self.points.copy_(torch.view_as_real(normalized(points)))
        coordinates = self.basis.T @ torch.view_as_real(pulses.to(self.basis.device))
        self.pulses.copy_(_PULSE_NORM * _unit(self._within_limit(coordinates)) / self._step_sizes())

    def forward(self) -> Waveform:
        spec = self.spec
        coordinates = _unit(self._within_limit(self.pulses * self._step_sizes()))
        points, coefficients = self.given.kept(
            normalized(torch.view_as_complex(self.points)),
            torch.view_as_complex((coordinates.mT.contiguous() @ self.basis.T).mT.contiguous()),
        )
        pulses = Series(coefficients, spec.span)
        matched = matched_filter(pulses, spec).coefficients
        receive = Series(matched + torch.view_as_complex(self.receive_offset), spec.rx_span)
        return Waveform(points, pulses, receive.normalized(), self.pilots.symbols)

    def _allowed(self) -> Tensor:
        """The limit or, if that is out of reach, next to the least that this span can leak."""
        return torch.maximum(self.allowed, 1.001 * self.leakage[0])

    def _step_sizes(self) -> Tensor:
        return (1 + _PRECONDITIONING * self.leakage / self._allowed()).rsqrt()[:, None]

    def _within_limit(self, coordinates: Tensor) -> Tensor:
        excess, energy = self.leakage - self._allowed(), coordinates.square().sum(-1)
        room, needed = energy @ (-excess).clamp(min=0), energy @ excess.clamp(min=0)
        factor = (room / torch.maximum(needed, room)).sqrt()
        return coordinates * torch.where(excess > 0, factor[..., None], 1)[..., None]


def matched_filter(pulses: Series, spec: Spec) -> Series:
    """Matched to the mean of the users' pulses, so that it passes each one's part of the band."""
    mean = Series(pulses.coefficients.mean(-2), pulses.span)
    return mean.reversed().resized(spec.rx_span, spec.rx_harmonics)


def _zeros(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(*shape, 2, dtype=torch.float64))


def _unit(coordinates: Tensor) -> Tensor:
    return coordinates / coordinates.square().sum((-2, -1), keepdim=True).sqrt()
