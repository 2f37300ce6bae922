"""The paper's OFDM baseline, on the same channel realisations as the link.

A slot has 14 symbols, one of them pilots. The receiver estimates the channel by LMMSE across the
subcarriers, equalises with one tap, and counts the estimate's error as noise. It is simulated in
the frequency domain, so a path later than the cyclic prefix costs it nothing.
"""

import math
from collections.abc import Iterator

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from wavelearn._channels.multipath import MultipathChannel, frequency_response
from wavelearn._random import stream
from wavelearn._receivers.demapper import bit_llrs, point_features, point_logits
from wavelearn._sizes import MEASURE_SPS
from wavelearn._waveform.constellation import Constellation
from wavelearn._waveform.filters import power
from wavelearn._waveform.rate import bit_information, packed

SLOT = 14
PREFIX = 144 / 2048  # 5G's normal cyclic prefix, over the useful symbol.
_SPACING = 30e3
_SUBCARRIERS = (64, 512)
_COVARIANCE_ROWS = 4096
_GROUP = 32


class Ofdm:
    """30 kHz subcarriers filling the band: 166 in 5 MHz. Gray QAM with `bits` bits on each.

    The spacing doubles or halves, as in 5G, until there are from 64 to 512 subcarriers.
    """

    def __init__(self, bits: int, training: MultipathChannel) -> None:
        self.bandwidth = training.bandwidth
        self.spacing, self.subcarriers = _grid(self.bandwidth)
        self.constellation = Constellation.named(f"qam{2**bits}").requires_grad_(False)
        self._points = self.constellation.points.to(torch.complex64)

        rows = torch.linspace(0, len(training) - 1, min(len(training), _COVARIANCE_ROWS)).long()
        responses = torch.cat([self.response(training, part) for part in rows.split(256)]).to(
            torch.complex128
        )
        self.covariance = responses.T @ responses.conj() / len(rows)
        if len(set(training._paths.groups.tolist())) < 2 * self.subcarriers:
            self.covariance = _stationary(self.covariance)
        self._values, self._vectors = torch.linalg.eigh(self.covariance)

    def response(self, channel: MultipathChannel, rows: Tensor) -> Complex[Tensor, "rows carriers"]:
        step = self.spacing / channel.symbol_rate
        first = -step * (self.subcarriers - 1) / 2
        return frequency_response(*channel._realizations(rows), first, step, self.subcarriers)

    def slot_rates(
        self, channel: MultipathChannel, rows: Tensor, snr_db: float, seed: int
    ) -> Float[Tensor, " rows"]:
        """Each slot's bit/s/Hz, with the pilots counted and the prefix not."""
        generator, rates = stream(seed, "evaluate", "ofdm"), []
        for part in rows.split(_GROUP):
            size = (len(part), (SLOT - 1) * self.subcarriers)
            index = torch.randint(len(self._points), size, generator=generator)
            bits = self.constellation.labels[index].flatten(1)
            llr = self.slot_llrs(channel, part, bits, snr_db, generator)
            rates.append(bit_information(llr, bits).double().sum(1) / (SLOT * self.subcarriers))
        return torch.cat(rates)

    def slot_llrs(
        self,
        channel: MultipathChannel,
        rows: Tensor,
        bits: Tensor,
        snr_db: float,
        generator: torch.Generator,
    ) -> Float[Tensor, "rows bits"]:
        """A slot's bits for each realisation."""
        response, variance = self.response(channel, rows)[:, None], 10 ** (-snr_db / 10)
        data = self._points[packed(bits, self.constellation.bits_per_symbol)]
        sent = torch.cat([torch.ones_like(response), data.view(len(rows), SLOT - 1, -1)], dim=1)
        noise = torch.randn(sent.shape, dtype=sent.dtype, generator=generator)
        received = response * sent + math.sqrt(variance) * noise
        return self.detect(received[:, 0], received[:, 1:], variance).flatten(1)

    def detect(
        self,
        least_squares: Complex[Tensor, "rows carriers"],
        data: Complex[Tensor, "rows symbols carriers"],
        variance: float,
    ) -> Float[Tensor, "rows symbols carriers bits"]:
        """LLRs from the pilot symbol, divided by what was sent, and the data symbols."""
        values = self._values.clamp(min=0)
        shrink = values / (values + variance)
        smoother = ((self._vectors * shrink) @ self._vectors.mH).to(data.dtype)
        estimate = (least_squares @ smoother.T)[:, None]
        total = (variance * (1 + power(self._vectors) @ shrink)).float()
        field = torch.view_as_real((data * estimate.conj() / total).flatten(1)).mT
        precision = (power(estimate) / total).expand(data.shape).flatten(1)
        llr = bit_llrs(point_logits(point_features(self._points), field, precision))
        return llr.reshape(*data.shape, -1)

    def density(self, frequency: Float[Tensor, " bins"]) -> Float[Tensor, " bins"]:
        """The power density at these offsets in Hz, prefix included, times the bandwidth."""
        duration = (1 + PREFIX) / self.spacing
        centres = (torch.arange(self.subcarriers) - (self.subcarriers - 1) / 2) * self.spacing
        lobes = torch.sinc((frequency[:, None] - centres.double()) * duration).square().mean(1)
        return lobes * duration * self.bandwidth

    def aclr_db(self) -> float:
        count = 16 * self.subcarriers
        frequency = (torch.arange(count, dtype=torch.float64) + 0.5) / count * self.bandwidth / 2
        return 10 * math.log10(1 / float(self.density(frequency).mean()) - 1)


def bursts(bits: int, bandwidth: float, symbols: int) -> Iterator[Complex[Tensor, " samples"]]:
    """About `symbols` subcarrier symbols in the time domain, oversampled, at unit power."""
    points = Constellation.named(f"qam{2**bits}").points.detach().to(torch.complex64)
    subcarriers = _grid(bandwidth)[1]
    generator, size = stream(0, "evaluate", "ofdm power"), MEASURE_SPS * subcarriers
    for _ in range(math.ceil(symbols / (256 * subcarriers))):
        index = torch.randint(len(points), (256, subcarriers), generator=generator)
        # A cyclic prefix repeats samples, so it does not change their distribution.
        yield torch.fft.ifft(points[index], n=size).flatten() * size / subcarriers**0.5


def _grid(bandwidth: float) -> tuple[float, int]:
    """The subcarriers' spacing, and their number."""
    spacing = _SPACING
    while bandwidth / spacing > _SUBCARRIERS[1]:
        spacing *= 2
    while bandwidth / spacing < _SUBCARRIERS[0]:
        spacing /= 2
    return spacing, int(bandwidth / spacing)


def _stationary(covariance: Tensor) -> Tensor:
    """Averaged along its diagonals, which lets a few realisations stand for ones like them."""
    size = len(covariance)
    lags = torch.stack([covariance.diagonal(-lag).sum() / size for lag in range(1 - size, size)])
    return lags[torch.arange(size)[:, None] - torch.arange(size) + size - 1]
