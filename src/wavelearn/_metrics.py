"""What `evaluate` returns. Its JSON is `metrics.json`."""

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


class Metrics(_Record):
    """A link's measured figures. A link without limits counts as meeting them."""

    limits_met: bool
    limits: Limits | None
    violations: tuple[Violation, ...]
    users: tuple[UserMetrics, ...]
    conventional: Conventional | None
    channel: str
    bandwidth: float
    symbol_rate: float
    papr_probability: float
    symbols: int
    seed: int

    def to_json(self) -> str:
        return self.model_dump_json(indent=2) + "\n"


def comparison(metrics: Metrics) -> list[tuple[str, ...]]:
    """Rows of (quantity, limit, this link, the conventional link), as text. Cells may be empty."""
    user, limits = metrics.users[0], metrics.limits
    rival = metrics.conventional.users[0] if metrics.conventional else None

    def level(source: UserMetrics | Limits | None, key: str) -> str:
        return f"{getattr(source, key):.2f} dB" if source and hasattr(source, key) else ""

    def rate(source: UserMetrics | None, index: int) -> str:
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
