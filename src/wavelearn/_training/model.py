"""The paper's discrete-time model of a link, which both methods train through."""

from dataclasses import dataclass

import torch
from jaxtyping import Complex, Float
from torch import Tensor, nn

from wavelearn._channels import Channel, coloured_noise, noise_density
from wavelearn._receivers.base import Observation, Receiver, detect
from wavelearn._spec import Spec, relative_bandwidth, snr_range
from wavelearn._waveform.rate import bit_information, labels
from wavelearn._waveform.series import Series, noise_correlation, symbol_response


@dataclass(frozen=True)
class Waveform:
    """The trainable parts ahead of the receiver, normalised. A leading axis holds candidates."""

    points: Complex[Tensor, "*batch points"]
    pulse: Series
    receive_filter: Series

    def __getitem__(self, index: int) -> "Waveform":
        pulse, receive = (
            Series(one.coefficients[index], one.span) for one in (self.pulse, self.receive_filter)
        )
        return Waveform(self.points[index], pulse, receive)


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
        """K minus the receiver's cross-entropy, with the SNR drawn for each block."""
        spec, device = self.spec, waveform.points.device
        points = waveform.points.to(torch.complex64)
        index = torch.randint(len(points), (blocks, length), generator=generator, device=device)
        low, high = snr_range(spec)
        snr_db = low + (high - low) * torch.rand(blocks, generator=generator, device=device)
        density = noise_density(snr_db, relative_bandwidth(spec))

        pulse, receive = waveform.pulse, waveform.receive_filter
        response, correlation = symbol_response(pulse, receive), noise_correlation(receive)
        symbols = points.gather(0, index.flatten()).view(index.shape)
        signal = self.channel._filtered(symbols, pulse, receive, response, generator)
        observation = Observation(
            padded=signal + coloured_noise(correlation, density, signal.shape[1], generator),
            response=response.to(torch.complex64),
            noise_correlation=correlation.to(torch.complex64),
            noise_variance=density,
            points=points,
        )
        llr = detect(self.receiver, observation)
        return bit_information(llr, labels(spec.bits, device)[index]).mean() * spec.bits
