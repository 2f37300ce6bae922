"""The best conventional link under a spec's limits.

The search covers the standard constellations up to the spec's order, with APSK ring ratios; RRC
roll-offs and windows; and the symbol rate. For each pulse the best symbol rate is the highest one
that meets the ACLR limit. The rate is predicted by quadrature, with the interference as noise, and
the PAPR is estimated only for candidates that would beat the best so far.
"""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TypedDict

import numpy as np
import torch
from numpy.typing import NDArray

from wavelearn import _sizes
from wavelearn._baselines.build import build
from wavelearn._errors import InputError
from wavelearn._link import Link
from wavelearn._random import stream
from wavelearn._sizes import MEASURE_SPS
from wavelearn._spec import Spec, relative_bandwidth, snr_nodes
from wavelearn._threads import single_thread
from wavelearn._waveform import band, peaks, standard
from wavelearn._waveform.constellation import Constellation
from wavelearn._waveform.rate import GaussianDemapper, GaussianNoise
from wavelearn._waveform.rrc import windowed_rrc
from wavelearn._waveform.series import Series, symbol_response

_WINDOWS = ("none", *(f"kaiser:{beta}" for beta in (1, 2, 3, 4, 5, 6, 8, 11, 15)), "blackman")
_ROLLOFFS = np.linspace(0, 1, 501)
_TABULATED = np.concatenate([np.linspace(0, 0.1, 21)[:-1], np.linspace(0.1, 1, 31)])
_LOWEST_PEAKS = 250  # The PAPR falls with the roll-off up to this index, a roll-off of 0.5.
_ROUGH_DRAWS, _FINE_DRAWS = 512, 16_384
_FINALISTS = 4
_MARGIN_DB = 0.005

Array = NDArray[np.float64]


class Recipe(TypedDict):
    """Arguments for `build`."""

    constellation: str
    pulse: str
    window: str
    span: int
    receiver: str
    bandwidth: float
    symbol_rate: float
    block_length: int


@dataclass(frozen=True)
class _Family:
    """One constellation under one window, with its bit/s/Hz at each roll-off."""

    constellation: str
    window: str
    rates: Array


def best_conventional(spec: Spec, *, same_symbol_rate: bool = False) -> Link | None:
    """The conventional link with the most bit/s/Hz within the spec's limits, if any meets them.

    It has a standard constellation of at most `spec.bits` bits, a windowed RRC, a matched filter,
    and its own symbol rate unless `same_symbol_rate`.
    """
    if spec.users > 1:
        raise InputError("best_conventional is for one user; two are compared by `evaluate`")
    recipe = best_recipe(spec, same_symbol_rate)
    return None if recipe is None else build(**recipe)


@torch.no_grad()
@single_thread()
def best_recipe(spec: Spec, same_symbol_rate: bool = False) -> Recipe | None:
    families = sorted(_families(spec, same_symbol_rate), key=lambda family: -family.rates.max())
    # A rough pass ranks the families, a little leniently, and a fine one settles the leaders.
    rough: list[tuple[float, _Family]] = []
    for family in families:
        floor = rough[_FINALISTS - 1][0] if len(rough) >= _FINALISTS else 0.0
        index = _best_rolloff(family, floor, spec, spec.papr_db + 0.01, _ROUGH_DRAWS)
        if index is not None:
            bisect.insort(rough, (family.rates[index], family), key=lambda entry: -entry[0])
    best, floor = None, 0.0
    for place, (_, family) in enumerate([*rough, *((0.0, family) for family in families)]):
        if place >= _FINALISTS and (best or not rough):
            break
        index = _best_rolloff(family, floor, spec, spec.papr_db - _MARGIN_DB, _FINE_DRAWS)
        if index is not None:
            best, floor = (family, round(_ROLLOFFS[index], 3)), family.rates[index]
    if best is None:
        return None

    family, rolloff = best
    needed = _needed_bandwidth(_pulse(rolloff, family.window, spec.span), spec.aclr_db)
    if needed > (relative_bandwidth(spec) if same_symbol_rate else _sizes.BANDWIDTH_RANGE[1]):
        return None
    return Recipe(
        constellation=family.constellation,
        pulse=f"rrc:{rolloff:g}",
        window=family.window,
        span=spec.span,
        receiver="matched-isi",
        bandwidth=spec.bandwidth,
        symbol_rate=spec.symbol_rate if same_symbol_rate else spec.bandwidth / needed,
        block_length=spec.block_length,
    )


def _best_rolloff(
    family: _Family, floor: float, spec: Spec, limit: float, draws: int
) -> int | None:
    """The index of the roll-off with the highest rate above `floor` whose PAPR is in the limit."""
    better = np.flatnonzero(family.rates > floor)
    if not len(better):
        return None
    points = _points(family.constellation)[None]

    def fits(index: int) -> bool:
        phases = _phases(float(_ROLLOFFS[index]), family.window, spec.span)
        tail = phases, points, spec.papr_probability
        return (
            float(peaks.draw_peaks(*tail, draws, stream(0, "search")).quantile_db(*tail)) <= limit
        )

    safest = int(better[np.abs(better - _LOWEST_PEAKS).argmin()])
    if not fits(safest):
        return None
    peak = int(family.rates.argmax())
    path = better[(better >= min(peak, safest)) & (better <= max(peak, safest))]
    path = path if peak <= safest else path[::-1]
    first = 0 if fits(peak) else bisect.bisect(path, False, 1, len(path) - 1, key=fits)
    allowed = path[min(first, len(path) - 1) :]
    return int(allowed[family.rates[allowed].argmax()])


def _families(spec: Spec, same_symbol_rate: bool) -> Iterator[_Family]:
    needed, interference = _pulse_table(spec.span, spec.aclr_db)
    most = relative_bandwidth(spec) if same_symbol_rate else _sizes.BANDWIDTH_RANGE[1]
    possible = needed <= most - 1e-3
    if not possible.any():
        return
    bandwidth = np.full_like(needed, most) if same_symbol_rate else needed
    sinrs = [
        -10 * np.log10(10 ** (-snr / 10) / bandwidth + interference) for snr in snr_nodes(spec)
    ]
    for name in _constellations(spec.bits):
        rates = np.mean([gaussian_rates(name, sinr) for sinr in sinrs], axis=0) / bandwidth
        for window, row in zip(_WINDOWS, np.where(possible, rates, 0), strict=True):
            yield _Family(name, window, row)


def _constellations(most_bits: int) -> Iterator[str]:
    for bits in range(1, most_bits + 1):
        yield f"qam{2**bits}"
        if bits in (3, 4):
            yield f"psk{2**bits}"
        for radii in standard.DVB_S2_RADII.get(bits, []):
            yield f"apsk{2**bits}:{','.join(map(str, radii))}"
        if bits >= 3:
            rings = 2 ** standard.ring_bits_for(bits)
            ratios = (
                (1.4, 1.6, 1.8, 2, 2.2, 2.5) if rings == 2 else (0.7 * rings, rings, 1.3 * rings)
            )
            for ratio in ratios:
                yield f"apsk{'+'.join([str(2**bits // rings)] * rings)}:{ratio:g}"


def gaussian_rates(constellation: str, sinr_db: Array, levels: int = 28) -> Array:
    """The BMD rate at each SINR, from a table that is densest near the highest."""
    points = _points(constellation)
    noise = GaussianNoise.rule(*((10, 12) if len(points) <= 32 else (8, 3)))
    demapper = GaussianDemapper(points[None], noise.turned(len(points), stream(0, "search")))
    grid = sinr_db.max() - np.ptp(sinr_db) * np.linspace(1, 0, levels) ** 1.5
    table = [float(demapper.rate(torch.tensor([10 ** (level / 10)]))) for level in grid]
    return np.asarray(np.interp(sinr_db, grid, table))


@lru_cache(maxsize=2)
def _pulse_table(span: int, aclr_db: float) -> tuple[Array, Array]:
    """For each window and roll-off: the least W·T that meets the ACLR, and the interference."""
    size = 2 ** math.ceil(math.log2(32 * span * MEASURE_SPS))
    edge = 2 * MEASURE_SPS * (np.arange(size // 2) + 0.5) / size
    needed, interference = [], []
    for window in _WINDOWS:
        pulses = windowed_rrc(_TABULATED, window, span, _sizes.default_harmonics(span))
        density = np.abs(np.fft.rfft(pulses.taps(MEASURE_SPS).real.numpy(), size)) ** 2
        outside = 2 * density[:, :0:-1].cumsum(1)[:, ::-1] / (size * MEASURE_SPS)
        level = -np.log(outside + 1e-300) + np.log(1 - outside + 1e-12)
        widths = [np.interp(-aclr_db * math.log(10) / 10, row, edge) for row in level]
        needed.append(np.interp(_ROLLOFFS, _TABULATED, widths))
        leak = (symbol_response(pulses, pulses).abs().square().sum(1) - 1).clamp(min=1e-12)
        interference.append(np.exp(np.interp(_ROLLOFFS, _TABULATED, leak.log())))
    return np.maximum(needed, _sizes.BANDWIDTH_RANGE[0]), np.array(interference)


def _needed_bandwidth(pulse: Series, aclr_db: float) -> float:
    """The least W·T, in steps of 1e-4, at which the sampled pulse meets the limit."""
    taps, limit = pulse.taps(MEASURE_SPS), 10 ** ((aclr_db - _MARGIN_DB) / 10)

    def fits(step: int) -> bool:
        return float(band.sampled_aclr(taps, MEASURE_SPS, step / 1e4)) <= limit

    low, high = (round(1e4 * end) for end in _sizes.BANDWIDTH_RANGE)
    return bisect.bisect(range(high + 1), False, low, key=fits) / 1e4


def _pulse(rolloff: float, window: str, span: int) -> Series:
    return windowed_rrc(rolloff, window, span, _sizes.default_harmonics(span))


@lru_cache(maxsize=256)
def _phases(rolloff: float, window: str, span: int) -> torch.Tensor:
    return peaks.polyphase(_pulse(rolloff, window, span).taps(MEASURE_SPS), MEASURE_SPS)[None]


@lru_cache(maxsize=64)
def _points(name: str) -> torch.Tensor:
    return Constellation.named(name).points.detach()
