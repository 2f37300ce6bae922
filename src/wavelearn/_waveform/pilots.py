"""The known symbols at the start of a block."""

import math

import torch
from jaxtyping import Complex
from torch import Tensor, nn

from wavelearn._errors import InputError
from wavelearn._waveform.arrays import complex_vector
from wavelearn._waveform.constellation import normalized


class Pilots(nn.Module):
    """Trainable, and centred and normalised as a constellation is. There may be none."""

    def __init__(self, symbols: Tensor) -> None:
        super().__init__()
        values = complex_vector("pilots", symbols)
        if len(values) and not normalized(values).isfinite().all():
            raise InputError("pilots must not all be the same")
        self.weights = nn.Parameter(torch.view_as_real(values), requires_grad=len(values) > 0)

    @classmethod
    def chirp(cls, count: int) -> "Pilots":
        """A sweep across the band: a flat spectrum at a nearly constant envelope."""
        index = torch.arange(count, dtype=torch.float64) - (count - 1) / 2
        return cls(torch.exp(1j * math.pi * index**2 / max(count, 1)))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def symbols(self) -> Complex[Tensor, " pilots"]:
        values = torch.view_as_complex(self.weights)
        return normalized(values) if len(values) else values


def framed(
    pilots: Complex[Tensor, " pilots"], data: Complex[Tensor, "batch data"]
) -> Complex[Tensor, "batch symbols"]:
    """Each row of data behind the pilots."""
    if not len(pilots):
        return data
    return torch.cat([pilots.to(data.dtype).expand(len(data), -1), data], dim=1)
