"""The paper's discrete-time model of a link, which both methods train through."""

from dataclasses import dataclass, field

import torch
from jaxtyping import Complex, Float
from torch import Tensor, nn

from wavelearn._channels.base import Channel, coloured_noise, noise_density
from wavelearn._receivers.base import Observation, Receiver, detect
from wavelearn._spec import Spec, relative_bandwidth, snr_range
from wavelearn._waveform.pilots import framed
from wavelearn._waveform.rate import bit_information, labels
from wavelearn._waveform.series import Series, fine_response, noise_correlation, symbol_response


@dataclass(frozen=True)
class Waveform:
    """The trainable parts ahead of the receiver, normalised. A leading axis holds candidates."""

    points: Complex[Tensor, "*batch points"]
    pulse: Series
    receive_filter: Series
    pilots: Tensor = field(
        default_factory=lambda: torch.zeros(0, dtype=torch.complex128)
    )  # Shared by the candidates.

    def __getitem__(self, index: int) -> "Waveform":
        pulse, receive = (
            Series(one.coefficients[index], one.span) for one in (self.pulse, self.receive_filter)
        )
        return Waveform(self.points[index], pulse, receive, self.pilots)


class Simulator(nn.Module):
    """Random bits through a waveform, the channel, coloured noise and the receiver."""

    def __init__(self, spec: Spec, channel: Channel, receiver: Receiver) -> None:
        super().__init__()
        self.spec = spec
        self.channel = channel
        self.receiver = receiver

    def forward(
        self, waveform: Waveform, blocks: int, length: int, generator: torch.Generator
    ) -> Float[Tensor, ""]:
        """K minus the receiver's cross-entropy, per symbol sent. Each block has its own SNR."""
        spec, device = self.spec, waveform.points.device
        points = waveform.points.to(torch.complex64)
        index = torch.randint(
            len(points), (blocks, length - spec.pilots), generator=generator, device=device
        )
        low, high = snr_range(spec)
        snr_db = low + (high - low) * torch.rand(blocks, generator=generator, device=device)
        density = noise_density(snr_db, relative_bandwidth(spec))

        pulse, receive = waveform.pulse, waveform.receive_filter
        response, correlation = symbol_response(pulse, receive), noise_correlation(receive)
        symbols = framed(waveform.pilots, points.gather(0, index.flatten()).view(index.shape))
        signal = self.channel._filtered(symbols, pulse, receive, response, generator)
        observation = Observation(
            padded=signal + coloured_noise(correlation, density, signal.shape[1], generator),
            response=response.to(torch.complex64),
            noise_correlation=correlation.to(torch.complex64),
            noise_variance=density,
            points=points,
            pilots=waveform.pilots.to(torch.complex64),
            fine_response=fine_response(pulse, receive).to(torch.complex64)
            if spec.pilots
            else None,
        )
        llr = detect(self.receiver, observation)
        information = bit_information(llr, labels(spec.bits, device)[index]).mean()
        return information * (spec.bits * index.shape[1] / length)
