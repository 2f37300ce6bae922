"""The fast method's last step: onto the limits, from the inside."""

from collections.abc import Callable

import torch

from wavelearn._evaluation import emission
from wavelearn._link import Link
from wavelearn._random import stream
from wavelearn._spec import Spec
from wavelearn._training.model import Waveform
from wavelearn._training.peak_limit import PAPR_MARGIN_DB, tail
from wavelearn._training.shape import Shapes
from wavelearn._waveform import peaks

_DRAWS = 2**16
_ATTEMPTS = 5
_NEWTON_STEPS = 12
_TOLERANCE_DB = 5e-4
_MAX_SLACK_DB = 0.03  # With more room than this, the limit is not what holds the rate back.


def land(shapes: Shapes, spec: Spec, assemble: Callable[[Waveform], Link]) -> Link:
    """Move the one candidate until both the estimate and the measurement are within the limits.

    At an optimum the rate's gradient is parallel to the PAPR's, so to first order every short
    way onto the limit costs the same, and the steepest is the shortest.
    """
    users, probability = range(spec.users), spec.papr_probability
    targets_db = [spec.papr_db - PAPR_MARGIN_DB for _ in users]
    for attempt in range(_ATTEMPTS):
        generator = stream(spec.seed, "landing", attempt, device=spec.device)
        reached_db = [_move_papr(shapes, user, targets_db[user], generator) for user in users]
        link = assemble(shapes()[0])
        aclr_excess = max(emission.aclr_db(link._emitter(user)) for user in users) - spec.aclr_db
        settled = aclr_excess <= 0 or shapes.given.keeps_pulse
        if not settled:
            shapes.allowed *= 10 ** (-(1.5 * aclr_excess + 0.01) / 10)
        for user, target, reached in zip(users, targets_db, reached_db, strict=True):
            if (excess := emission.papr_db(link._emitter(user), probability) - spec.papr_db) > 0:
                settled &= reached > target + _MAX_SLACK_DB  # It will not go any lower.
                targets_db[user] = min(target, reached) - excess - 0.002 * 2**attempt
        if settled:
            break
    return link


def _move_papr(shapes: Shapes, user: int, target_db: float, generator: torch.Generator) -> float:
    """Damped Newton steps along the gradient, on one set of draws. Returns the PAPR reached."""

    def own_tail() -> tuple[torch.Tensor, torch.Tensor, float]:
        phases, points, probability = tail(shapes(), shapes.spec.papr_probability)
        return phases[user, None], points[user, None], probability

    draws = peaks.draw_peaks(*own_tail(), _DRAWS, generator)
    parameters = [shapes.pulses] * (not shapes.given.keeps_pulse)
    parameters += [shapes.points] * (not shapes.given.keeps_points)

    def excess_db() -> torch.Tensor:
        return draws.quantile_db(*own_tail())[0] - target_db

    excess, damping = excess_db(), 1.0
    for _ in range(_NEWTON_STEPS if parameters else 0):
        if abs(excess) < _TOLERANCE_DB or excess < -_MAX_SLACK_DB:
            break
        gradients = torch.autograd.grad(excess, parameters, retain_graph=True)
        slope = torch.cat([gradient.flatten() for gradient in gradients]).norm().clamp(min=1e-9)
        distance = damping * (excess.detach() / slope).clamp(-0.05, 0.05)
        before = [parameter.detach().clone() for parameter in parameters]
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.data = parameter.data - distance * gradient / slope
        trial = excess_db()
        if abs(trial) < abs(excess):
            excess = trial
            continue
        damping /= 2
        for parameter, value in zip(parameters, before, strict=True):
            parameter.data = value
    return target_db + excess.item()
