"""What `evaluate` returns. Its JSON is `metrics.json`."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Rate(_Record):
    """A simulated BMD rate. The standard error is in bits per symbol."""

    snr_db: float
    bits_per_symbol: float
    bits_per_second_per_hz: float
    standard_error: float


class UserMetrics(_Record):
    aclr_db: float
    papr_db: float
    peak_db: float
    rates: tuple[Rate, ...]


class Limits(_Record):
    aclr_db: float
    papr_db: float


class Violation(_Record):
    user: int
    limit: Literal["aclr_db", "papr_db"]
    excess_db: float
    message: str


class Conventional(_Record):
    """The best conventional link under the same limits. `recipe` holds arguments for `build`."""

    recipe: dict[str, Any]
    users: tuple[UserMetrics, ...]

    def __str__(self) -> str:
        recipe = self.recipe
        return (
            f"{recipe['constellation']}, {recipe['pulse']}, window {recipe['window']}, "
            f"{recipe['symbol_rate'] / 1e6:.4g} MBd"
        )


class OfdmMetrics(_Record):
    """OFDM on the same realisations. `rates` count its pilots and its cyclic prefix as overhead."""

    subcarriers: int
    subcarrier_spacing: float
    aclr_db: float
    papr_db: float
    rates: tuple[Rate, ...]
    rates_without_prefix: tuple[Rate, ...]

    def __str__(self) -> str:
        return (
            f"{self.subcarriers} subcarriers at {self.subcarrier_spacing / 1e3:g} kHz, "
            "with its pilots and cyclic prefix counted"
        )


class Metrics(_Record):
    """A link's measured figures. A link without limits counts as meeting them."""

    limits_met: bool
    limits: Limits | None
    violations: tuple[Violation, ...]
    warnings: tuple[str, ...]
    users: tuple[UserMetrics, ...]
    conventional: Conventional | None
    ofdm: OfdmMetrics | None
    channel: str
    late_energy_share: float | None
    bandwidth: float
    symbol_rate: float
    papr_probability: float
    symbols: int
    seed: int

    def to_json(self) -> str:
        return self.model_dump_json(indent=2) + "\n"


@dataclass(frozen=True)
class Baseline:
    """What a link is shown beside."""

    name: str
    description: str
    figures: UserMetrics | OfdmMetrics


def baseline(metrics: Metrics) -> Baseline | None:
    if metrics.ofdm:
        return Baseline("OFDM", str(metrics.ofdm), metrics.ofdm)
    if rival := metrics.conventional:
        return Baseline("best conventional", str(rival), rival.users[0])
    return None


def comparison(metrics: Metrics) -> list[tuple[str, ...]]:
    """Rows of (quantity, limit, this link, its baseline), as text. Cells may be empty."""
    user, limits = metrics.users[0], metrics.limits
    other = baseline(metrics)
    rival = other.figures if other else None

    def level(source: _Record | None, key: str) -> str:
        return f"{getattr(source, key):.2f} dB" if source and hasattr(source, key) else ""

    def rate(source: UserMetrics | OfdmMetrics | None, index: int) -> str:
        if source is None:
            return ""
        value = source.rates[index]
        scale = metrics.symbol_rate / metrics.bandwidth
        if value.bits_per_symbol:
            scale = value.bits_per_second_per_hz / value.bits_per_symbol
        return f"{value.bits_per_second_per_hz:.3f} ± {value.standard_error * scale:.3f}"

    names = {
        "aclr_db": "ACLR",
        "papr_db": f"PAPR at {metrics.papr_probability:g}",
        "peak_db": "Worst-case peak",
    }
    rows: list[tuple[str, ...]] = [
        (name, level(limits, key), level(user, key), level(rival, key))
        for key, name in names.items()
    ]
    for index, value in enumerate(user.rates):
        rows.append((f"bit/s/Hz at {value.snr_db:g} dB", "", rate(user, index), rate(rival, index)))
    return rows
