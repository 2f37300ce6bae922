"""Measurements on oversampled samples, through a link's `transmit` and `receive` alone."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from wavelearn._channels import Channel, noise_density, propagate
from wavelearn._errors import InputError
from wavelearn._link import Link, evaluating
from wavelearn._metrics import Rate
from wavelearn._random import stream
from wavelearn._sizes import MEASURE_SPS
from wavelearn._units import ratio_db
from wavelearn._waveform.band import sampled_aclr
from wavelearn._waveform.rate import bit_information, labels

_BURST = 32_000
_EXCEEDANCES = 3200  # Samples above the quantile; they set the PAPR's error, about 0.005 dB.
_POWER_SYMBOLS = (1_000_000, 40_000_000)
_BINS_PER_UNIT = 4096  # Of amplitude.
_BINS = 16 * _BINS_PER_UNIT


@dataclass(frozen=True)
class PowerDistribution:
    """The steady-state CCDF: how often the power exceeds each level over its mean."""

    level_db: NDArray[np.float64]
    probability: NDArray[np.float64]

    def quantile_db(self, probability: float) -> float:
        return float(np.interp(-probability, -self.probability, self.level_db))


def aclr_db(link: Link, user: int) -> float:
    """Independent symbols of zero mean have the spectrum of a lone one, so this is exact."""
    alone = link.transmit(labels(link.bits_per_symbol).numpy(), MEASURE_SPS, user)
    strongest = torch.from_numpy(alone[np.abs(alone).sum(1).argmax()])
    return ratio_db(float(sampled_aclr(strongest, MEASURE_SPS, link._relative_bandwidth)))


def power_distribution(link: Link, user: int, probability: float) -> PowerDistribution:
    """From enough symbols to place the quantile at `probability`, and always the same ones."""
    symbols = np.clip(_EXCEEDANCES / MEASURE_SPS / probability, *_POWER_SYMBOLS)
    generator = stream(0, "evaluate", "power")
    counts = torch.zeros(_BINS, dtype=torch.int64)
    ramp = link.span * MEASURE_SPS
    for _ in range(math.ceil(symbols / _BURST)):
        bits = _random_bits(1, _BURST + link.span, link.bits_per_symbol, generator)
        steady = torch.from_numpy(link.transmit(bits.numpy(), MEASURE_SPS, user)[0, ramp:-ramp])
        amplitude = (steady.real.square() + steady.imag.square()).sqrt_().mul_(_BINS_PER_UNIT)
        counts += torch.bincount(amplitude.clamp_(max=_BINS - 1).int(), minlength=_BINS)
    share = counts.numpy() / int(counts.sum())
    upper_edge = np.arange(1, _BINS + 1.0)
    mean_power = share @ (upper_edge - 0.5) ** 2
    beyond = np.append(share[:0:-1].cumsum()[::-1], 0)
    return PowerDistribution(10 * np.log10(upper_edge**2 / mean_power), beyond)


@torch.no_grad()
def rate(link: Link, channel: Channel, snr_db: float, symbols: int, seed: int, user: int) -> Rate:
    """The BMD rate over blocks of fresh bits; its error comes from the spread between blocks."""
    generator = stream(seed, "evaluate", "rate")
    density = float(noise_density(torch.tensor(snr_db), link._relative_bandwidth))
    blocks = max(10, math.ceil(symbols / link.block_length))
    group = max(1, _BURST // (link.block_length + link.span))
    results = []
    for start in range(0, blocks, group):
        count = min(group, blocks - start)
        bits = _random_bits(count, link.block_length, link.bits_per_symbol, generator)
        sent = torch.from_numpy(link.transmit(bits.numpy(), MEASURE_SPS, user))
        with evaluating(channel):
            arrived = propagate(channel, sent, MEASURE_SPS, generator)
        noise = torch.randn(sent.shape, dtype=sent.dtype, generator=generator)
        arrived = arrived.add(noise, alpha=math.sqrt(MEASURE_SPS * density))
        llr = torch.from_numpy(link.receive(arrived.numpy(), MEASURE_SPS, snr_db, user))
        results.append(bit_information(llr, bits).double().mean(1) * link.bits_per_symbol)
    rates = torch.cat(results)
    if not rates.isfinite().all():
        raise InputError(f"the receiver gave a NaN or an infinity at an SNR of {snr_db:g} dB")
    return Rate(
        snr_db=snr_db,
        bits_per_symbol=float(rates.mean()),
        bits_per_second_per_hz=float(rates.mean()) / link._relative_bandwidth,
        standard_error=float(rates.std()) / math.sqrt(blocks),
    )


def _random_bits(rows: int, symbols: int, size: int, generator: torch.Generator) -> torch.Tensor:
    return torch.randint(2, (rows, symbols * size), dtype=torch.uint8, generator=generator)
