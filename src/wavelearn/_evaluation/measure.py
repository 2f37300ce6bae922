"""Measurements on oversampled samples, through a link's `transmit` and `receive` alone."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from wavelearn._channels.base import Channel, noise_density, propagate
from wavelearn._channels.multipath import MultipathChannel
from wavelearn._errors import InputError
from wavelearn._link import Link, evaluating
from wavelearn._metrics import Rate
from wavelearn._offsets import Offset
from wavelearn._random import stream
from wavelearn._sizes import MEASURE_SPS
from wavelearn._units import ratio_db
from wavelearn._waveform.band import combined_aclr, sampled_aclr
from wavelearn._waveform.filters import fft_size, power
from wavelearn._waveform.rate import bit_information, labels

_BURST = 32_000
_ROWS = 20  # Short transforms stay in the cache.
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


_recent_powers: dict[tuple[object, ...], PowerDistribution] = {}


def aclr_db(link: Link, user: int) -> float:
    """Exact: independent symbols of zero mean have the spectrum of a lone one.

    With pilots, blocks that differ in one symbol give that, and their average gives the pilots.
    """
    words = labels(link.bits_per_symbol).numpy()
    data = link.block_length - link._pilot_count
    blocks = link.transmit(np.tile(words, data) if link._pilot_count else words, MEASURE_SPS, user)
    if not link._pilot_count:
        strongest = torch.from_numpy(blocks[np.abs(blocks).sum(1).argmax()])
        return ratio_db(float(sampled_aclr(strongest, MEASURE_SPS, link._relative_bandwidth)))
    varied = np.tile(words[0], (len(words), data))
    varied[:, : words.shape[1]] = words
    lone = torch.from_numpy(link.transmit(varied, MEASURE_SPS, user)).to(torch.complex128)
    lone = lone - lone.mean(0)
    parts = torch.stack(
        [lone[power(lone).sum(1).argmax()], torch.from_numpy(blocks).to(torch.complex128).mean(0)]
    )
    energies = torch.stack([data * power(lone).sum(1).mean(), power(parts[1]).sum()])
    ratios = sampled_aclr(parts, MEASURE_SPS, link._relative_bandwidth)
    return ratio_db(float(combined_aclr(ratios, energies)))


def power_distribution(link: Link, user: int, probability: float) -> PowerDistribution:
    """From enough symbols to place the quantile at `probability`, and always the same ones."""
    # A run asks again for the link that it has just landed, and the answer cannot change.
    transmitter = link.transmitters[user]
    weights = (value.numpy(force=True).tobytes() for value in transmitter.parameters())
    key = (*weights, link.span, link.block_length, probability)
    if key not in _recent_powers:
        symbols = np.clip(_EXCEEDANCES / MEASURE_SPS / probability, *_POWER_SYMBOLS)
        generator = stream(0, "evaluate", "power")
        bursts = (_steady(link, user, generator) for _ in range(math.ceil(symbols / _BURST)))
        _recent_powers[key] = distribution(bursts)
    result = _recent_powers[key]
    for old in list(_recent_powers)[:-4]:
        del _recent_powers[old]
    return result


def _steady(link: Link, user: int, generator: torch.Generator) -> torch.Tensor:
    """A long transmission without its ramps. Blocks with pilots follow each other in a ring."""
    ramp, period = link.span * MEASURE_SPS, link.block_length * MEASURE_SPS
    if not link._pilot_count:
        bits = _random_bits(_ROWS, (_BURST // _ROWS + link.span) * link.bits_per_symbol, generator)
        iq = link.transmit(bits.numpy(), MEASURE_SPS, user)
        return torch.from_numpy(iq[:, ramp : -ramp - 1 + MEASURE_SPS]).flatten()
    bits = _random_bits(math.ceil(_BURST / link.block_length), link.bits_per_block, generator)
    blocks = torch.from_numpy(link.transmit(bits.numpy(), MEASURE_SPS, user))
    ring = blocks[:, :period].clone()
    for later, tail in enumerate(blocks[:, period:].split(period, dim=1), start=1):
        ring[:, : tail.shape[1]] += tail.roll(later, 0)
    return ring.flatten()


def distribution(bursts: Iterable[torch.Tensor]) -> PowerDistribution:
    """Of samples near unit mean power."""
    counts = torch.zeros(_BINS, dtype=torch.int64)
    for samples in bursts:
        amplitude = power(samples).sqrt_().mul_(_BINS_PER_UNIT)
        counts += torch.bincount(amplitude.clamp_(max=_BINS - 1).int(), minlength=_BINS)
    share = counts.numpy() / int(counts.sum())
    upper_edge = np.arange(1, _BINS + 1.0)
    mean_power = share @ (upper_edge - 0.5) ** 2
    beyond = np.append(share[:0:-1].cumsum()[::-1], 0)
    return PowerDistribution(10 * np.log10(upper_edge**2 / mean_power), beyond)


@torch.no_grad()
def rates(
    link: Link,
    channel: Channel,
    snr_db: float,
    symbols: int,
    seed: int,
    offset: Offset | None = None,
) -> tuple[Rate, ...]:
    """Each user's BMD rate over blocks of fresh bits, with an error from their spread."""
    generator = stream(seed, "evaluate", "rate")
    blocks = block_count(link, symbols)
    rows, groups = torch.arange(blocks), np.arange(blocks)
    if isinstance(channel, MultipathChannel):
        rows = realizations(channel, blocks, seed)
        groups = channel._paths.groups[rows]
    results = []
    for part in rows.split(max(1, _BURST // (link.block_length + link.span))):
        bits = _random_bits(link.users * len(part), link.bits_per_block, generator)
        bits = bits.view(link.users, len(part), -1)
        llr = simulated_llrs(link, bits, channel, part, snr_db, generator, offset)
        information = bit_information(llr, bits).double().mean(2)
        results.append(information * (link.bits_per_block / link.block_length))
    each = torch.cat(results, dim=1)
    if not each.isfinite().all():
        raise InputError(f"the receiver gave a NaN or an infinity at an SNR of {snr_db:g} dB")
    return tuple(summary(own, groups, snr_db, link._relative_bandwidth) for own in each)


def simulated_llrs(
    link: Link,
    bits: torch.Tensor,
    channel: Channel,
    rows: torch.Tensor,
    snr_db: float,
    generator: torch.Generator,
    offset: Offset | None = None,
) -> torch.Tensor:
    """Bits `[user, block, bit]` to their LLRs. `rows` are a multipath channel's realisations."""
    signals = []
    for user, own in enumerate(bits):
        sent = torch.from_numpy(link.transmit(own.numpy(), MEASURE_SPS, user))
        if type(channel) is MultipathChannel:
            signals.append(channel._apply_rows(sent, MEASURE_SPS, rows))
        else:
            with evaluating(channel):
                signals.append(propagate(channel, sent, MEASURE_SPS, generator))
    if offset:
        signals[1] = _displaced(signals[1], offset)
    density = float(noise_density(torch.tensor(snr_db), link._relative_bandwidth))
    arrived = torch.randn(sent.shape, dtype=sent.dtype, generator=generator)
    arrived *= math.sqrt(MEASURE_SPS * density)
    for signal in signals:
        arrived += signal
    return torch.from_numpy(link._receive_all(arrived.numpy(), MEASURE_SPS, snr_db))


def _displaced(iq: torch.Tensor, offset: Offset) -> torch.Tensor:
    if delay := offset.timing_symbols * MEASURE_SPS:
        size = fft_size(iq.shape[1] + math.ceil(abs(delay)) + 16 * MEASURE_SPS)
        turn = torch.exp(-2j * math.pi * delay * torch.fft.fftfreq(size))
        iq = torch.fft.ifft(torch.fft.fft(iq, n=size) * turn)[:, : iq.shape[1]]
    return iq * cmath.rect(10 ** (offset.power_db / 20), math.radians(offset.phase_deg))


def block_count(link: Link, symbols: int) -> int:
    return max(10, math.ceil(symbols / link.block_length))


def realizations(channel: MultipathChannel, blocks: int, seed: int) -> torch.Tensor:
    """One for each block: all of them in a random order, and then again."""
    order = torch.randperm(len(channel), generator=stream(seed, "evaluate", "realizations"))
    return order[torch.arange(blocks) % len(channel)]


def summary(
    rates: torch.Tensor, groups: NDArray[np.int64], snr_db: float, bandwidth: float
) -> Rate:
    """The mean of the blocks' rates. Blocks of one group do not count as independent."""
    mean, member = float(rates.mean()), np.unique(groups, return_inverse=True)[1]
    sums = np.bincount(member, rates.numpy() - mean) if member.any() else rates.numpy() - mean
    return Rate(
        snr_db=snr_db,
        bits_per_symbol=mean,
        bits_per_second_per_hz=mean / bandwidth,
        standard_error=math.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(rates),
    )


def _random_bits(rows: int, count: int, generator: torch.Generator) -> torch.Tensor:
    return torch.randint(2, (rows, count), dtype=torch.uint8, generator=generator)
