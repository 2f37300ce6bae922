"""The known symbols: at the start of a block for the channel, or spread over it for the phase."""

import math

import torch
from jaxtyping import Complex, Int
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


def scattered(
    length: int, spacing: int, bits: int
) -> tuple[Int[Tensor, " pilots"], Int[Tensor, " pilots"]]:
    """The places of the pilots for the phase, a block's ends among them, and their labels."""
    count = min(math.ceil((length - 1) / spacing) + 1, length // 2)
    index = torch.arange(count)
    return index * (length - 1) // (count - 1), (index * 2654435761 % 2**32) >> (32 - bits)


def framed(
    pilots: Complex[Tensor, " pilots"],
    data: Complex[Tensor, "batch data"],
    places: Int[Tensor, " pilots"] | None = None,
) -> Complex[Tensor, "batch symbols"]:
    """Each row of data with the pilots at these places, or else behind them."""
    if not len(pilots):
        return data
    symbols = torch.cat([pilots.to(data.dtype).expand(len(data), -1), data], dim=1)
    if places is None:
        return symbols
    is_data = torch.ones(symbols.shape[1]).index_fill(0, places, 0)
    return symbols[:, is_data.argsort(stable=True).argsort()]
