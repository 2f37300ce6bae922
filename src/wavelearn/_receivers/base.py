"""What every receiver is given, and what it returns."""

from dataclasses import dataclass
from typing import Any

from jaxtyping import Complex, Float
from torch import Tensor, nn

from wavelearn._errors import InputError
from wavelearn._waveform.rate import bits_of


@dataclass(frozen=True, kw_only=True)
class Observation:
    """The receive filter's output at the symbol rate, and what a receiver may know about it.

    Without a channel, `padded` is the full convolution of the symbols with `response`, plus noise
    whose correlation is `noise_variance * noise_correlation`. Both have lag zero in the middle.
    The first symbols are `pilots`, if there are any. Then `fine_response` is `response` at eight
    instants a symbol, which a path's delay shifts.
    """

    padded: Complex[Tensor, "batch padded"]
    response: Complex[Tensor, " lags"]
    noise_correlation: Complex[Tensor, " noise_lags"]
    noise_variance: Float[Tensor, " batch"]
    points: Complex[Tensor, " points"]
    pilots: Complex[Tensor, " pilots"]
    fine_response: Complex[Tensor, " fine"] | None

    @property
    def guard(self) -> int:
        """How many samples of `padded` lie before the first symbol, and after the last."""
        return len(self.response) // 2

    @property
    def samples(self) -> Complex[Tensor, "batch symbols"]:
        """One sample for each symbol: the paper's r."""
        return self.padded[:, self.guard : -self.guard]


class Receiver(nn.Module):
    """Subclass this and write `forward` to learn with your own receiver."""

    def forward(self, observation: Observation) -> Float[Tensor, "batch data bits"]:
        """ln P(1)/P(0) of each data symbol's bits, most significant first."""
        raise NotImplementedError(f"{type(self).__name__} must define forward")

    def _settings(self) -> dict[str, Any]:
        """The arguments that rebuild a built-in receiver from a link file."""
        return {}


def checked_receiver(receiver: object, bits_per_symbol: int, pilots: int) -> Receiver:
    if not isinstance(receiver, Receiver):
        raise InputError(f"receiver must be a wavelearn.Receiver, got {type(receiver).__name__}")
    takes = getattr(receiver, "bits_per_symbol", bits_per_symbol)
    if takes != bits_per_symbol:
        raise InputError(f"the receiver is for {takes} bits a symbol, not {bits_per_symbol}")
    if (takes := getattr(receiver, "pilots", pilots)) != pilots:
        raise InputError(f"the receiver is for {takes} pilots, not {pilots}")
    return receiver


def detect(receiver: Receiver, observation: Observation) -> Tensor:
    """`receiver(observation)`, checked, since the receiver may be a user's."""
    llr = receiver(observation)
    batch, symbols = observation.samples.shape
    expected = (batch, symbols - len(observation.pilots), bits_of(observation.points))
    if not isinstance(llr, Tensor) or llr.shape != expected:
        got = tuple(llr.shape) if isinstance(llr, Tensor) else type(llr).__name__
        raise InputError(f"{type(receiver).__name__} must return shape {expected}, got {got}")
    return llr
