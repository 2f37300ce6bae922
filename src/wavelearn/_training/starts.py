"""Where the model-based design starts, and how it varies its best candidates."""

import numpy as np
import torch
from jaxtyping import Complex
from torch import Tensor

from wavelearn._spec import Spec, relative_bandwidth
from wavelearn._waveform import standard
from wavelearn._waveform.constellation import normalized
from wavelearn._waveform.rate import bits_of
from wavelearn._waveform.rrc import windowed_rrc


def first_constellations(bits: int) -> Complex[Tensor, "starts points"]:
    """Standard constellations of this order, and of lower ones with their points repeated.

    Repeated points give up a bit, which wins at a low SNR or a tight PAPR.
    """
    found: list[standard.Points] = []
    for order in range(bits, min(bits, 2) - 1, -1):
        family = [standard.qam(order)]
        if order >= 4:
            rings = standard.ring_bits_for(order)
            family.append(standard.ring_apsk(order, rings, 1.7**rings))
        if order in standard.DVB_S2_RADII:
            family.append(standard.named(f"apsk{2**order}"))
        if order in (3, 4):
            family.append(standard.psk(order))
        found += [np.repeat(points, 2 ** (bits - order)) for points in family]
    return normalized(torch.from_numpy(np.stack(found)))


def first_pulse(spec: Spec, taper: float) -> Complex[Tensor, " terms"]:
    """A root-raised cosine that fills the band, drooping towards its edges by `taper`."""
    bandwidth = relative_bandwidth(spec)
    rolloff = float(np.clip(bandwidth - 1, 0.05, 1))
    pulse = windowed_rrc(rolloff, "kaiser:2", spec.span, spec.harmonics).coefficients
    frequency = torch.arange(-spec.harmonics, spec.harmonics + 1) / (spec.span * bandwidth)
    return pulse * torch.exp(-taper * frequency**2)


def varied(
    points: Complex[Tensor, " points"], variant: int, generator: torch.Generator
) -> Complex[Tensor, " points"]:
    """A change that gradient steps cannot make, because the way there is downhill.

    Under a tight PAPR the best constellations are a ring with a few points near the centre. How
    many, and which labels they carry, is a discrete choice.
    """
    result, count = points.clone(), len(points)
    order = torch.randperm(count, generator=generator)
    group = max(1, count // 16)
    inner = points.abs()[order] < 0.7
    kind = variant % 4
    if kind == 1 and inner.any():
        chosen = order[inner][:group]
        result[chosen] = torch.polar(points.abs().max(), points[chosen].angle())
    elif kind == 3:
        return points + 0.5 * noise_like(points, generator) * 2 ** (-bits_of(points) / 4) * 1.4
    else:
        # One outer point, or two whose labels differ in one bit, go to the centre.
        chosen = order[~inner][:group]
        if kind == 2:
            bit = int(torch.randint(bits_of(points), (), generator=generator))
            chosen = torch.cat([chosen, chosen ^ (1 << bit)])
        result[chosen] = 0.1 * points[chosen]
    return result + 0.02 * noise_like(points, generator)


def noise_like(values: Tensor, generator: torch.Generator) -> Tensor:
    return torch.randn(values.shape, dtype=values.dtype, generator=generator)
