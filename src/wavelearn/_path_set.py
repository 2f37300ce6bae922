"""Realisations of a multipath channel, in NumPy: what models and channel files both become."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class PathSet:
    """Paths laid end to end: realisation i owns those from `starts[i]` up to `starts[i + 1]`.

    Every realisation has at least one path. Its paths are sorted by delay, the first has delay
    zero, and their powers sum to one. Realisations that share a number in `groups` are related
    (antenna pairs or time steps of one link, or its two directions), and must not be parted
    between training and testing.
    """

    gains: NDArray[np.complex64]
    delays: NDArray[np.float32]  # Seconds.
    starts: NDArray[np.int64]
    groups: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.groups)
