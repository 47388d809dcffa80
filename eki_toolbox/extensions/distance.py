"""Localization by distance: an observation informs only the unknowns that are near it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, pairwise, product
from math import ceil
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.checks import Array
from eki_toolbox.data import forms
from eki_toolbox.data.labels import likeness, with_labels
from eki_toolbox.data.matching import positions
from eki_toolbox.data.starts import read_table
from eki_toolbox.extensions.tapers import Block, Indices, Pieces, Slab

_BLOCK = 192  # unknowns at most. Larger blocks multiply more zeros, smaller ones need more calls.
_THINNEST_SLAB = 64  # observations
# With this many periods to a radius the taper is flat round the ring. Shorter rings are stretched.
_MOST_LAPS = 2.5
# Values of the taper are kept from step to step up to the larger of these. The rest are recomputed.
_KEPT_PER_UNKNOWN, _KEPT_ANYWAY = 160, 2**22


def gaspari_cohn(ratio: Array) -> Array:
    """Gaspari and Cohn's (1999) bell, of distance / radius: 1 at 0, and exactly 0 from 1 on."""
    z = 2 * np.minimum(ratio, 1)
    inner = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    outer = np.square(np.square(2 - z)) * (z * (2 * z + 4) - 1) / (24 * np.maximum(z, 1))
    return np.where(z < 1, inner, outer)


def _places(name: str, coords: ArrayLike) -> tuple[Array, forms.Axis, forms.Block]:
    """The places as rows, the labels of those rows, and the form of one place."""
    if len(shape := checks.as_floats(name, coords).shape) not in (1, 2):
        raise ValueError(f"{name} must have shape (count,) or (count, dimensions), not {shape}")
    points, form = read_table(name, coords)
    points = checks.finite(name, points)
    lone = (
        forms.Axis(1) if form.name is None else forms.keys_of([form.name])
    )  # a Series is one column
    rows, columns = (*form.axes, lone)[:2]
    return points.reshape(len(points), -1), rows, forms.Block("array", (columns,), attrs=form.attrs)


def _periods(period: Any, place: forms.Block) -> Array:
    """A length for each dimension of a place, which is infinite where it does not wrap round."""
    each = np.asarray(period, object).tolist() if np.ndim(period) else [period] * place.size
    each = [np.inf if length is None else length for length in each]
    if len(each) != place.size or not all(
        (checks.is_number(length) and length > 0) or (isinstance(length, Real) and length == np.inf)
        for length in each
    ):
        raise ValueError(
            "period must be None, a positive number, or one of those for each dimension of the "
            f"coordinates, which have {place.size}, but is {period!r}"
        )
    form = forms.read("period", period)[0]
    return np.array(each, float)[positions(place, form, ("coordinates", "period"), broadcast=True)]


class Localization:
    """Lets each observation inform only the unknowns within `radius` of it.

    Pass it to `eki.EKI` or `eki.ETKI` as `localization=`. See docs/localization.md.

    Coordinates from pandas or xarray are matched by their labels, as docs/data.md describes. Their
    rows are matched to the ensemble's parameters and to `y`. Their columns are matched to each
    other and to `period`. Labels that disagree give an error or a warning.

    Args:
        parameter_coords: The place of each unknown, with shape (count,) or (count, dimensions).
            Distances are Euclidean, so scale a column if it should count for more or less.
        observation_coords: The place of each entry of `y`, gaps included, in the same form.
        radius: The distance at which an observation's weight reaches zero. The weight falls
            smoothly from 1, along the curve of Gaspari and Cohn (1999). Four correlation lengths
            of the prior is a good start.
        period: The length after which the coordinates wrap round. It is one number for all
            dimensions, or one for each, with `None` for a dimension that does not wrap.

    Here 200 unknowns lie on a ring, and every second one is observed.

    >>> import numpy as np
    >>> import eki
    >>> eki.Localization(np.arange(200), np.arange(0, 200, 2), radius=12, period=200)
    <Localization: 200 unknowns, 100 observations, radius 12>
    """

    def __init__(
        self,
        parameter_coords: ArrayLike,
        observation_coords: ArrayLike,
        radius: float = 0.3,
        period: Any = None,
    ) -> None:
        names = "parameter_coords", "observation_coords"
        unknowns, own_rows, place = _places(names[0], parameter_coords)
        observations, rows, theirs = _places(names[1], observation_coords)
        if place.size != theirs.size:
            raise ValueError(
                "parameter_coords and observation_coords must have a row for each place and the "
                f"same number of columns, but have shapes {unknowns.shape} and {observations.shape}"
            )
        own_columns, columns = place.axes[0], theirs.axes[0]
        turned = max(likeness(own_columns, rows), likeness(own_rows, columns))
        if place.size > 1 and turned >= 1 > likeness(own_columns, columns):
            raise ValueError(
                "one of parameter_coords and observation_coords has rows that are labelled like "
                "the other's columns. Each needs a row for each place: pass the transpose"
            )
        observations = observations[:, positions(place, theirs, names)]
        if not (checks.is_number(radius) and radius > 0):
            raise ValueError(f"radius must be a positive number, not {radius!r}")
        periods = _periods(period, with_labels(place, theirs.axes))
        self.taper = ByDistance(unknowns, observations, float(radius), periods)
        self.rows = own_rows, rows  # they are later matched to the ensemble and to y

    def __repr__(self) -> str:
        return (
            f"<Localization: {len(self.taper.unknowns)} unknowns, "
            f"{len(self.taper.observations)} observations, radius {self.taper.radius:g}>"
        )


@dataclass(frozen=True, eq=False)
class ByDistance:
    """The taper of a `Localization`. Coordinates are (count, dimensions)."""

    unknowns: Array
    observations: Array
    radius: float
    periods: Array
    linked: tuple[Indices, Indices] | None = None  # pairs of observations with correlated noise

    steps = 8

    def __post_init__(self) -> None:
        if self._gaps.min() >= self.radius:
            raise ValueError(
                f"radius={self.radius:g} reaches no observation: the nearest is "
                f"{self._gaps.min():g} from an unknown. Are the radius and both sets of "
                "coordinates in the same unit?"
            )

    def _wrapped(self, points: Array) -> Array:
        wrapped, wraps = points.copy(), np.isfinite(self.periods)
        for _ in range(2):  # the remainder of a tiny negative number rounds to the period itself
            wrapped[:, wraps] %= self.periods[wraps]
        return wrapped

    def _tree_of(self, points: Array) -> Any:
        from scipy.spatial import KDTree  # it is slow to load

        box = np.where(np.isfinite(self.periods), self.periods, 0)
        return KDTree(self._wrapped(points), boxsize=box if box.any() else None)

    @cached_property
    def _tree(self) -> Any:
        return self._tree_of(self.observations)

    @cached_property
    def _gaps(self) -> Array:
        """The distance from each unknown to its nearest observation."""
        return self._tree.query(self._wrapped(self.unknowns))[0]

    def warn_of_reach(self) -> None:
        """Warn if the radius leaves out most of the unknowns, or any of the data."""
        if (typical := np.median(self._gaps)) >= self.radius:
            checks.warn(
                f"{np.count_nonzero(self._gaps >= self.radius)} of the {len(self.unknowns)} "
                f"unknowns have no observation within radius={self.radius:g}, so the data will "
                f"never move them. A radius above {typical:.3g} would reach half of the unknowns. "
                "Four correlation lengths of the prior is a good start."
            )
        gaps = self._tree_of(self.unknowns).query(self._wrapped(self.observations))[0]
        if gaps.max() >= self.radius:
            checks.warn(
                f"{np.count_nonzero(gaps >= self.radius)} of the {len(gaps)} observations have no "
                f"unknown within radius={self.radius:g}, so the fit will not follow them. The "
                f"farthest is at {self.observations[gaps.argmax()].tolist()}, which is "
                f"{gaps.max():.3g} from any unknown. Check the coordinates and the radius."
            )

    def _bells(self, rows: Array, columns: Array) -> Array:
        """Gaspari and Cohn's bell, summed over all the ways round that are within the radius."""
        from scipy.spatial.distance import cdist  # it is slow to load

        wraps = np.isfinite(self.periods)
        straight = cdist(rows[:, ~wraps], columns[:, ~wraps], "sqeuclidean")
        ways = []  # for each axis that wraps, the squared length of each way round
        for axis in np.flatnonzero(wraps):
            gaps, period = rows[:, axis, None] - columns[:, axis], self.periods[axis]
            gaps -= period * np.round(gaps / period)
            length = max(period, self.radius / _MOST_LAPS)
            gaps *= length / period
            laps = ceil(self.radius / length - 1 / 2)
            ways.append([np.square(gaps + lap * length) for lap in range(-laps, laps + 1)])
        bells = np.zeros(straight.size)
        for way in product(*ways):
            squares = sum(way, straight)
            inside = np.flatnonzero(squares < self.radius * self.radius)
            bells[inside] += gaspari_cohn(np.sqrt(squares.take(inside)) / self.radius)
        return bells.reshape(straight.shape)

    @cached_property
    def _peak(self) -> float:
        return self._bells(self.unknowns[:1], self.unknowns[:1]).item()

    def between(self, rows: Array, columns: Array) -> Array:
        """The taper between two sets of places.

        With a radius above half of a period, the shorter way round alone would give a taper with
        a kink, which turns some variances negative. The sum over all ways round does not.
        """
        taper = self._bells(rows, columns)
        return taper if self._peak == 1 else taper / self._peak

    @cached_property
    def _groups(self) -> list[Indices]:
        """The unknowns in compact groups, found by halving each group along its longest side."""
        pending, groups = [(np.arange(len(self.unknowns)), self.unknowns.T.copy())], []
        while pending:
            group, axes = pending.pop()
            if len(group) <= _BLOCK:
                groups.append(group)
                continue
            half = len(group) // 2
            ranked = np.argpartition(axes[np.ptp(axes, axis=1).argmax()], half)
            pending += [(group[part], axes.take(part, axis=1)) for part in np.split(ranked, [half])]
        return groups

    @cached_property
    def order(self) -> Indices:
        return np.concatenate(self._groups)

    def _block(self, unknowns: slice) -> Block:
        places = self.unknowns[self.order[unknowns]]
        low, high = places.min(axis=0), places.max(axis=0)
        middle = self._wrapped((low + high)[None] / 2)[0]
        reach = self.radius + np.linalg.norm(high - low) / 2
        near = np.array(self._tree.query_ball_point(middle, reach, return_sorted=True), np.intp)
        taper = self.between(self.observations[near], places)
        reached = taper.any(axis=1)
        return Block(unknowns, near[reached], taper[reached])

    @cached_property
    def _spans(self) -> list[slice]:
        ends = accumulate(map(len, self._groups), initial=0)
        return [slice(start, end) for start, end in pairwise(ends)]

    @cached_property
    def _kept(self) -> list[Block]:
        """As many of the first blocks as there is room for."""
        room, kept = max(_KEPT_PER_UNKNOWN * len(self.unknowns), _KEPT_ANYWAY), []
        for span in self._spans:
            kept.append(self._block(span))
            room -= kept[-1].taper.size
            if room < 0:
                break
        return kept

    def _cut(self, axis: int) -> list[Indices]:
        """The observations in slabs across one axis. Only neighbouring slabs are related."""
        height, period = self._wrapped(self.observations)[:, axis], self.periods[axis]
        if np.isfinite(period):  # fold the ring flat, so that its two ends meet in one slab
            height = np.minimum(height, period - height)
        width = self.radius
        if self.linked is not None:
            first, second = self.linked
            width = max(width, abs(height[first] - height[second]).max())
        ranked = np.argsort(height, kind="stable")
        height, edges = height[ranked], [0]
        while edges[-1] < len(ranked):
            beyond = np.searchsorted(height, height[edges[-1]] + width, side="right")
            edges.append(max(int(beyond), edges[-1] + _THINNEST_SLAB))
        return [ranked[start:end] for start, end in pairwise(edges)]

    @cached_property
    def _slabs(self) -> list[Slab]:
        cuts = map(self._cut, range(len(self.periods)))
        thinnest = min(cuts, key=lambda cut: sum(len(slab) ** 3 for slab in cut))
        slabs, before = [], self.observations[:0]
        for slab in thinnest:
            places = self.observations[slab]
            slabs.append(Slab(slab, self.between(places, places), self.between(before, places)))
            before = places
        return slabs

    def pieces(self, members: Array, anomalies: Array) -> Pieces:
        rest = map(self._block, self._spans[len(self._kept) :])
        return Pieces(self._slabs, chain(self._kept, rest))
