"""A link's figures, beside those of the best conventional link under its limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from wavelearn import _sizes, _units
from wavelearn._baselines.build import build
from wavelearn._baselines.search import best_recipe
from wavelearn._channels import Channel, channel_name, chosen_channel
from wavelearn._errors import InputError, checked, shown
from wavelearn._evaluation import measure
from wavelearn._evaluation.verdict import violations
from wavelearn._link import Link
from wavelearn._metrics import Conventional, Limits, Metrics, UserMetrics
from wavelearn._spec import snr_range
from wavelearn._waveform.limits import peak_db


@dataclass(frozen=True)
class Measured:
    """One link, with the figures and the power distribution of its first user."""

    link: Link
    figures: UserMetrics
    power: measure.PowerDistribution


@dataclass(frozen=True)
class Assessment:
    """The metrics, and what a report needs besides."""

    metrics: Metrics
    subject: Measured
    conventional: Measured | None
    channel: Channel


def evaluate(
    link: Link,
    snr_db: float | Sequence[float] | None = None,
    *,
    channel: Channel | str | None = None,
    symbols: int = _sizes.DEFAULT_SYMBOLS,
    seed: int = 0,
) -> Metrics:
    """Measure a link at 8 samples a symbol, through its `transmit` and `receive`.

    `snr_db` defaults to what the link was learned for. Each rate is simulated on `symbols`
    symbols, drawn from `seed` and never seen in training.
    """
    return assess(link, snr_db, channel=channel, symbols=symbols, seed=seed).metrics


def assess(
    link: Link,
    snr_db: float | Sequence[float] | None = None,
    *,
    channel: Channel | str | None = None,
    symbols: int = _sizes.DEFAULT_SYMBOLS,
    seed: int = 0,
) -> Assessment:
    if not isinstance(link, Link):
        raise InputError(f"link must be a wavelearn.Link, as load returns, got {shown(link)}")
    spec = link.spec
    snrs = _usual_snrs(link) if snr_db is None else checked("snr_db", _units.snr_list, snr_db)
    symbols, seed = checked("symbols", _sizes.symbols, symbols), checked("seed", _sizes.seed, seed)
    if channel is None and link._channel_name != "awgn":
        raise InputError(
            f"this link was learned on a user's channel, {shown(link._channel_name)}; "
            "pass that as `channel` in Python, or choose --channel awgn"
        )
    medium = chosen_channel(channel)
    probability = spec.papr_probability if spec else _sizes.DEFAULT_PAPR_PROBABILITY

    subject = _measured(link, medium, snrs, probability, symbols, seed)
    rival, conventional = None, None
    if spec and (recipe := best_recipe(spec)):
        rival = _measured(build(**recipe), medium, snrs, probability, symbols, seed)
        conventional = Conventional(recipe=dict(recipe), users=(rival.figures,))
    missed = violations(spec, 0, subject.figures.aclr_db, subject.figures.papr_db) if spec else ()
    metrics = Metrics(
        limits_met=not missed,
        limits=Limits(aclr_db=spec.aclr_db, papr_db=spec.papr_db) if spec else None,
        violations=missed,
        users=(subject.figures,),
        conventional=conventional,
        channel=channel_name(medium),
        bandwidth=link.bandwidth,
        symbol_rate=link.symbol_rate,
        papr_probability=probability,
        symbols=symbols,
        seed=seed,
    )
    return Assessment(metrics, subject, rival, medium)


def _measured(
    link: Link, channel: Channel, snrs: Iterable[float], probability: float, symbols: int, seed: int
) -> Measured:
    power, transmitter = measure.power_distribution(link, 0, probability), link.transmitters[0]
    figures = UserMetrics(
        aclr_db=measure.aclr_db(link, 0),
        papr_db=power.quantile_db(probability),
        peak_db=peak_db(transmitter.pulse, transmitter.constellation).item(),
        rates=tuple(measure.rate(link, channel, snr, symbols, seed, 0) for snr in snrs),
    )
    return Measured(link, figures, power)


def _usual_snrs(link: Link) -> list[float]:
    if link.spec is None:
        return [_sizes.DEFAULT_SNR_DB]
    low, high = snr_range(link.spec)
    return [low] if low == high else [round(low + (high - low) * part / 3, 6) for part in range(4)]
