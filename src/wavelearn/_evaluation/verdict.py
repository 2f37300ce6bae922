"""Which limits a link misses, by how much, and what to relax."""

import math
from collections.abc import Sequence

from wavelearn import _sizes
from wavelearn._metrics import Violation
from wavelearn._spec import Spec, relative_bandwidth
from wavelearn._waveform.band import lowest_aclr_db

_SPAN_AT_FLOOR = 24  # By here, rounding and not the span limits the ACLR, at any symbol rate.


def violations(spec: Spec, reached: Sequence[tuple[float, float]]) -> tuple[Violation, ...]:
    """From each user's ACLR and PAPR."""
    found = []
    for user, (aclr_db, papr_db) in enumerate(reached):
        who = f"for user {user}, " if len(reached) > 1 else ""
        if (excess := aclr_db - spec.aclr_db) > 0:
            message = who + _aclr_message(spec, aclr_db)
            found.append(Violation(user=user, limit="aclr_db", excess_db=excess, message=message))
        if (excess := papr_db - spec.papr_db) > 0:
            message = who + _papr_message(spec, papr_db)
            found.append(Violation(user=user, limit="papr_db", excess_db=excess, message=message))
    return tuple(found)


def aclr_within_reach(spec: Spec) -> bool:
    return lowest_aclr_db(spec.span, spec.harmonics, relative_bandwidth(spec)) < spec.aclr_db


def _aclr_message(spec: Spec, reached: float) -> str:
    miss = _miss(reached, spec.aclr_db)
    if spec.keep in ("pulse", "both"):
        return (
            f"the pulse that is kept has an ACLR of {reached:.2f} dB, over the limit of "
            f"{spec.aclr_db:g} dB. Relax --aclr, lower --symbol-rate, or let the pulse be learned."
        )
    if aclr_within_reach(spec):
        return (
            f"no link met an ACLR of {spec.aclr_db:g} dB; {miss}. {_remedy(spec, 'Relax --aclr')}"
        )
    lowest = lowest_aclr_db(spec.span, spec.harmonics, relative_bandwidth(spec))
    remedy = f"Relax --aclr to {math.ceil(lowest)} dB or above"
    if span := _span_that_reaches(spec):
        remedy += f", or raise --span to {span} or more"
        if spec.harmonics < _sizes.default_harmonics(spec.span):
            remedy += " with the default --harmonics"
    return (
        f"no pulse with a span of {spec.span} symbols has an ACLR of {spec.aclr_db:g} dB; "
        f"{miss}. {remedy}."
    )


def _papr_message(spec: Spec, reached: float) -> str:
    if not aclr_within_reach(spec):
        return (
            f"nothing was trained, so the PAPR is {reached - spec.papr_db:.2f} dB over its limit."
        )
    remedy = _remedy(spec, "Raise --papr, relax --aclr, or lower --symbol-rate")
    return (
        f"no link met a PAPR of {spec.papr_db:g} dB at an ACLR of {spec.aclr_db:g} dB; "
        f"{_miss(reached, spec.papr_db)}. {remedy}"
    )


def _miss(reached: float, limit: float) -> str:
    return f"the closest reached {reached:.2f} dB, {max(reached - limit, 0.01):.2f} dB over"


def _remedy(spec: Spec, relax: str) -> str:
    if spec.keep:
        relax += ", or leave --keep out"
    if spec.method == "paper":
        return f"{relax}; or use --method fast, since the paper's method only approaches a limit."
    return f"{relax}."


def _span_that_reaches(spec: Spec) -> int | None:
    for span in range(spec.span, _SPAN_AT_FLOOR + 1):
        harmonics = _sizes.default_harmonics(span)
        if lowest_aclr_db(span, harmonics, relative_bandwidth(spec)) < spec.aclr_db:
            return span
    return None
