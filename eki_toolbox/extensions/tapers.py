"""What the localized update needs of a taper: its values, a piece at a time."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from eki.checks import Array

Indices = NDArray[np.intp]


class Block(NamedTuple):
    """The taper between a few unknowns and all the observations that reach them."""

    unknowns: slice  # of the unknowns, in the taper's `order`
    observations: Indices
    taper: Array  # (observations, unknowns)


class Slab(NamedTuple):
    """Observations that are related to no others but those of the slabs before and after."""

    observations: Indices
    within: Array  # the taper among them
    before: Array  # the taper from those of the slab before, a row each


class Pieces(NamedTuple):
    slabs: list[Slab]
    blocks: Iterator[Block]


class Taper(Protocol):
    @property
    def order(self) -> Indices | None:
        """The order in which it takes the unknowns, or None for their own."""

    @property
    def steps(self) -> int:
        """The number of iterations in which dt="misfit" should finish."""

    def pieces(self, members: Array, anomalies: Array) -> Pieces:
        """The taper for these members, in `order`, and for the deviations of their outputs."""
