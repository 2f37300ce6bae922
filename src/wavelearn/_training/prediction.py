"""The rate of an EP receiver, predicted from its variance recursion without a simulation."""

from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor

from wavelearn._channels.base import noise_density
from wavelearn._spec import Spec, relative_bandwidth, snr_nodes
from wavelearn._training.model import Waveform
from wavelearn._waveform.filters import centred_spectrum
from wavelearn._waveform.rate import GaussianDemapper, GaussianNoise
from wavelearn._waveform.series import Series, noise_correlation, symbol_response


def predicted_rate(
    waveform: Waveform, spec: Spec, noise: GaussianNoise, rounds: int = 4
) -> Float[Tensor, " batch"]:
    """In bits per symbol, averaged over the spec's SNRs."""
    snr_db = torch.tensor(snr_nodes(spec), device=waveform.points.device)
    density = noise_density(snr_db, relative_bandwidth(spec))
    gain = (_folded_gain(waveform)[:, None] / density[:, None]).flatten(0, 1)
    demapper = GaussianDemapper(waveform.points.repeat_interleave(len(snr_db), dim=0), noise)

    def equalized(prior: Tensor) -> Tensor:
        snr: Tensor = 1 / (1 / (gain + prior[:, None])).mean(1) - prior
        return snr.clamp(min=1e-9)

    snr = equalized(torch.ones_like(gain[:, 0]))
    for _ in range(rounds - 1):
        error = torch.maximum(demapper.mmse(snr), 1e-2 / (1 + snr))
        snr = equalized((1 / error - snr).clamp(min=1))
    return demapper.rate(snr).view(-1, len(snr_db)).mean(1)


def _folded_gain(waveform: Waveform) -> Tensor:
    """The signal-to-noise ratio at each frequency behind the symbol-rate sampler, for N0 = 1."""
    pulse, receive = waveform.pulse, waveform.receive_filter
    size = 4 * max(pulse.span, receive.span, 16)
    if (
        receive.span >= pulse.span
        and receive.harmonics * pulse.span >= pulse.harmonics * receive.span
    ):
        # The receive filter can match the pulse, and then this is the pulse's folded spectrum.
        parts = torch.view_as_real(pulse.coefficients).mT.float()
        spectrum = parts @ _aliases(pulse.span, pulse.harmonics, size, pulse.device)
        return spectrum.square().view(len(parts), -1, size).sum(1)
    response = centred_spectrum(symbol_response(pulse, receive), size)
    noise = centred_spectrum(noise_correlation(receive), size).real
    return (response.abs().square() / (noise + 1e-9)).float()


@lru_cache(maxsize=2)
def _aliases(span: int, harmonics: int, size: int, device: torch.device) -> Tensor:
    """Each harmonic's spectrum on a grid of `size` points a symbol rate, out to ±4 of them."""
    basis = Series(torch.eye(2 * harmonics + 1, dtype=torch.complex128, device=device), span)
    return basis.spectrum(
        torch.arange(-4 * size, 4 * size, device=device).double() / size
    ).real.float()
