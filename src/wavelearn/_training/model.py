"""The paper's discrete-time model of a link, which both methods train through."""

from dataclasses import dataclass, field

import torch
from jaxtyping import Complex, Float
from torch import Tensor, nn

from wavelearn._channels.base import Channel, coloured_noise, noise_density
from wavelearn._receivers.base import Observation, Receiver, detect
from wavelearn._spec import Spec, relative_bandwidth, snr_range, user_weights
from wavelearn._waveform.pilots import framed
from wavelearn._waveform.rate import bit_information, labels
from wavelearn._waveform.series import Series, fine_response, noise_correlation, symbol_response

_LEAST_RATE = 0.02


@dataclass(frozen=True)
class Waveform:
    """The trainable parts ahead of the receiver, normalised. A leading axis holds candidates.

    `points` and `pulses` have an axis for the users. The candidates share the pilots.
    """

    points: Complex[Tensor, "*batch users points"]
    pulses: Series
    receive_filter: Series
    pilots: Tensor = field(default_factory=lambda: torch.zeros(0, dtype=torch.complex128))

    def __getitem__(self, index: int) -> "Waveform":
        return Waveform(
            self.points[index], self.pulses[index], self.receive_filter[index], self.pilots
        )

    def responses(self) -> Complex[Tensor, "*batch users lags"]:
        """Each user's pulse behind the receive filter, at the symbol rate."""
        return symbol_response(self.pulses, self.receive_filter[..., None, :])


def log_rate(rates: Float[Tensor, "*batch users"], spec: Spec) -> Float[Tensor, "*batch"]:
    """The paper's w·log R1 + (1 − w)·log R2.

    An untrained receiver's rate can be negative, so near zero the logarithm goes on as a line.
    """
    floored = rates.clamp(min=_LEAST_RATE)
    return (floored.log() + (rates - floored) / _LEAST_RATE) @ rates.new_tensor(user_weights(spec))


def utility(rates: Float[Tensor, "*batch users"], spec: Spec) -> Float[Tensor, "*batch"]:
    """The same objective in bits, as the limits' prices are: the sum rate, if rates are equal."""
    return rates[..., 0] if spec.users == 1 else spec.users * log_rate(rates, spec).exp()


class Simulator(nn.Module):
    """Random bits through a waveform, the channel, coloured noise and the receiver."""

    def __init__(self, spec: Spec, channel: Channel, receiver: Receiver) -> None:
        super().__init__()
        self.spec = spec
        self.channel = channel
        self.receiver = receiver

    def forward(
        self, waveform: Waveform, blocks: int, length: int, generator: torch.Generator
    ) -> Float[Tensor, " users"]:
        """K minus the receiver's cross-entropy, per symbol sent. Each block has its own SNR."""
        spec, device = self.spec, waveform.points.device
        points, data = waveform.points.to(torch.complex64), length - spec.pilots
        index = torch.randint(
            points.shape[1], (spec.users, blocks, data), generator=generator, device=device
        )
        low, high = snr_range(spec)
        snr_db = low + (high - low) * torch.rand(blocks, generator=generator, device=device)
        density = noise_density(snr_db, relative_bandwidth(spec))

        pulses, receive = waveform.pulses, waveform.receive_filter
        responses, correlation = waveform.responses(), noise_correlation(receive)
        symbols = points.gather(1, index.flatten(1)).view(index.shape)
        signal = torch.stack(
            [
                self.channel._filtered(
                    framed(waveform.pilots, its), pulses[user], receive, responses[user], generator
                )
                for user, its in enumerate(symbols)
            ]
        ).sum(0)
        observation = Observation(
            padded=signal + coloured_noise(correlation, density, signal.shape[1], generator),
            responses=responses.to(torch.complex64),
            noise_correlation=correlation.to(torch.complex64),
            noise_variance=density,
            constellations=points,
            pilots=waveform.pilots.to(torch.complex64),
            fine_response=fine_response(pulses[0], receive).to(torch.complex64)
            if spec.pilots
            else None,
        )
        information = bit_information(
            detect(self.receiver, observation), labels(spec.bits, device)[index]
        )
        return information.mean((1, 2, 3)) * (spec.bits * data / length)
