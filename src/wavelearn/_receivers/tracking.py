"""Phase tracking around any receiver, from pilots that are spread over the block.

A linear equaliser takes out the interference between symbols. A forward-backward pass over a ring
of phases then weighs the pilots and the data together, as for a Wiener process. The receiver gets
the samples turned back by the posterior's mean, and its spread as extra noise.
"""

import math
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float, Int
from torch import Tensor

from wavelearn import _sizes
from wavelearn._errors import checked
from wavelearn._hardware.records import Hardware
from wavelearn._receivers.base import Observation, Receiver, detect
from wavelearn._receivers.demapper import point_features, point_logits
from wavelearn._waveform.filters import centred_spectrum, fft_size, power, spectrum_from
from wavelearn._waveform.pilots import scattered
from wavelearn._waveform.rate import unnormalized

_PHASES = 64
_GROUP_VARIANCE, _LARGEST_GROUP = 5e-3, 32  # rad², and symbols.
_LEAST_STEP_VARIANCE = 1e-7
_RING_VARIANCE = 2e-3  # With less, a slow phase could never move on to the ring's next one.


@dataclass(frozen=True)
class PhaseTracker:
    """The pilots are points of the constellation, so a receiver takes them for data."""

    places: Int[Tensor, " pilots"]
    labels: Int[Tensor, " pilots"]
    spacing: int
    step_variance: float

    def llrs(
        self, receiver: Receiver, observation: Observation
    ) -> Float[Tensor, "users batch data bits"]:
        count, device = observation.samples.shape[1], observation.padded.device
        is_pilot = torch.zeros(count, device=device).index_fill(0, self.places.to(device), 1)
        known = observation.points.new_zeros(count)
        known[self.places] = observation.points[self.labels]
        with torch.no_grad():
            mean = self._likely_phasors(
                *_equalized(observation), observation.points, known, is_pilot
            )
        time = torch.arange(observation.padded.shape[1], device=device) - observation.guard
        nearest = time.clamp(0, count - 1)
        certainty = power(mean) + 1e-20
        turned = replace(
            observation,
            padded=observation.padded * (mean * certainty.rsqrt()).conj()[:, nearest],
            noise_variance=observation.noise_variance + (1 - certainty.mean(1)).clamp(min=0),
        )
        return detect(receiver, turned)[:, :, (is_pilot == 0).nonzero()[:, 0]]

    def _likely_phasors(
        self, samples: Tensor, noise: Tensor, points: Tensor, known: Tensor, is_pilot: Tensor
    ) -> Tensor:
        """Each symbol's posterior mean of the phasor, with the phase held over short groups."""
        (rows, count), device = samples.shape, samples.device
        angles = 2 * math.pi / _PHASES * torch.arange(_PHASES, device=device)
        ring = torch.polar(torch.ones_like(angles), angles)
        size = int(min(max(1, _GROUP_VARIANCE / self.step_variance), _LARGEST_GROUP))
        noise = noise + (angles[1] ** 2 + size * self.step_variance) / 12
        features = point_features((ring[:, None] * points).flatten())
        field = torch.view_as_real(samples / noise).mT
        each = [
            unnormalized(point_logits(features, *row)).view(1, _PHASES, -1, count).sum(2).log()
            for row in zip(field.split(1), (1 / noise).split(1), strict=True)
        ]
        of_pilots = 2 * (ring.conj()[:, None] * (samples * known.conj() / noise)[:, None]).real
        logits = torch.nn.functional.pad(
            torch.cat(each) * (1 - is_pilot) + of_pilots, (0, -count % size)
        )
        groups = (logits.view(rows, _PHASES, -1, size).sum(3).softmax(1) + 1e-12).unbind(2)

        spread = size * self.step_variance + _RING_VARIANCE
        step = (((angles[:, None] - angles).cos() - 1) / spread).softmax(1) + 1e-12
        sweeps = []
        for order in (groups, groups[::-1]):
            beliefs = [torch.ones_like(groups[0])]
            for evidence in order[:-1]:
                belief = (beliefs[-1] * evidence) @ step
                beliefs.append(belief / belief.sum(1, keepdim=True))
            sweeps.append(torch.stack(beliefs, dim=1))
        posterior = sweeps[0] * torch.stack(groups, dim=1) * sweeps[1].flip(1)
        posterior = posterior / posterior.sum(2, keepdim=True)
        mean = torch.complex(posterior @ ring.real, posterior @ ring.imag)
        return mean[:, torch.arange(count, device=device) // size]


def tracker_for(
    hardware: Hardware, symbol_rate: float, length: int, bits: int, spacing: int | None
) -> PhaseTracker | None:
    """None without an oscillator. Without a `spacing`, one that suits it."""
    if hardware.oscillator is None:
        return None
    spacing = checked(
        "pilot_spacing",
        _sizes.pilot_spacing,
        spacing or hardware.oscillator.pilot_spacing(symbol_rate),
    )
    variance = max(hardware.oscillator.step_variance(symbol_rate), _LEAST_STEP_VARIANCE)
    return PhaseTracker(*scattered(length, spacing, bits), spacing, variance)


def _equalized(seen: Observation) -> tuple[Tensor, Tensor]:
    """Unbiased linear estimates of the symbols, and the variance of their error."""
    size = fft_size(max(seen.padded.shape[1], len(seen.noise_correlation)))
    response = centred_spectrum(seen.response, size)
    shape = centred_spectrum(seen.noise_correlation, size).real.clamp(min=0) + 1e-5
    total = power(response) + seen.noise_variance[:, None] * shape
    share = (power(response) / total).mean(1, keepdim=True)
    spectrum = spectrum_from(seen.guard, seen.padded, size) * response.conj() / (total * share)
    return torch.fft.ifft(spectrum)[:, : seen.samples.shape[1]], 1 / share - 1 + 1e-6
