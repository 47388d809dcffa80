"""Refuse a problem that will not fit in the memory, before any model run is spent on it."""

import mmap

import numpy as np

from eki_toolbox.extensions.correlation import ByCorrelation
from eki_toolbox.extensions.tapers import Taper


def _related_pairs(taper: Taper, outputs: int) -> int:
    """How many pairs of observations a localized step holds a covariance for."""
    if isinstance(taper, ByCorrelation):
        return outputs**2
    slabs = taper.pieces(np.empty(0), np.empty(0)).slabs  # these are kept for the steps
    return sum(slab.within.size + slab.before.size for slab in slabs)


def require_step(
    members: int, parameters: int, outputs: int, taper: Taper | None = None, more: int = 0
) -> None:
    """`more` counts numbers that the caller needs as well. The factors are from measured peaks."""
    numbers = 7 * members * (parameters + outputs) + more
    try:
        numbers += 3 * _related_pairs(taper, outputs) if taper else 0
        mmap.mmap(-1, 8 * numbers).close()  # this reserves the memory, and does not touch it
    except (MemoryError, OSError, OverflowError):
        raise ValueError(
            f"{members:,} members, {parameters:,} parameters and {outputs:,} observations are too "
            f"many for this computer: an iteration needs {8e-9 * numbers:,.1f} GB of memory or "
            "more. Use fewer, or eki.ETKI with few members and localization by a short distance: "
            "see docs/localization.md"
        ) from None
