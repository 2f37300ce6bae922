"""Whether the limits still hold for what was written, and if not, what would restore them."""

from collections.abc import Callable, Iterable
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from wavelearn import _sizes
from wavelearn._errors import InputError, checked
from wavelearn._evaluation import emission
from wavelearn._link import Link
from wavelearn._metrics import Limits
from wavelearn._spec import Spec
from wavelearn._waveform.emitter import Emitter

# A link lies right on its limits, and at another sample rate its peaks are other samples.
TOLERANCE_DB = 0.05

Remedy = tuple[str, Callable[[], Emitter]]


class Written(BaseModel):
    """The files that `export` or `send` wrote, and the ACLR and PAPR of the waveform in them.

    If a limit no longer holds, `message` says which, and what would restore it.
    """

    model_config = ConfigDict(frozen=True)

    files: tuple[Path, ...]
    sps: int
    sample_rate: float
    aclr_db: float
    papr_db: float
    limits: Limits | None
    limits_met: bool
    message: str


def checked_sps(link: Link, value: object) -> int:
    sps = checked("sps", _sizes.sps, value)
    if sps <= max(1, link._relative_bandwidth):
        raise InputError(
            f"sps must be above {max(1, link._relative_bandwidth):g}, "
            f"so that the samples hold more than the band, got {sps}"
        )
    return sps


def more_samples(link: Link, user: int, sps: int) -> Iterable[Remedy]:
    for more in range(sps + 1, _sizes.MEASURE_SPS + 1):
        yield f"--sps {more}", lambda more=more: link._emitter(user, more)  # type: ignore[misc]


def judged(
    link: Link, emitter: Emitter, files: Iterable[Path], remedies: Iterable[Remedy]
) -> Written:
    """`remedies` are other flags with what they would write, the least change first."""
    spec = link.spec
    probability = spec.papr_probability if spec else _sizes.DEFAULT_PAPR_PROBABILITY
    aclr_db, papr_db = emission.aclr_db(emitter), emission.papr_db(emitter, probability)
    misses = [
        f"the {name} is {value:.2f} dB, {value - limit:.2f} dB over its limit"
        for name, value, limit in (
            [("ACLR", aclr_db, spec.aclr_db), ("PAPR", papr_db, spec.papr_db)] if spec else []
        )
        if value > limit + TOLERANCE_DB
    ]
    message = ""
    if spec and misses:
        cure = next((flags for flags, other in remedies if _holds(other(), spec)), None)
        advice = f"{cure} would restore the limits" if cure else "Learn the link for tighter limits"
        message = f"as written, {' and '.join(misses)}. {advice}."
    return Written(
        files=tuple(files),
        sps=emitter.sps,
        sample_rate=emitter.sps * link.symbol_rate,
        aclr_db=aclr_db,
        papr_db=papr_db,
        limits=Limits(aclr_db=spec.aclr_db, papr_db=spec.papr_db) if spec else None,
        limits_met=not misses,
        message=message,
    )


def _holds(emitter: Emitter, spec: Spec) -> bool:
    return (
        emission.aclr_db(emitter) <= spec.aclr_db + TOLERANCE_DB
        and emission.papr_db(emitter, spec.papr_probability) <= spec.papr_db + TOLERANCE_DB
    )
