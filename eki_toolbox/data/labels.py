"""Find the labels of one axis among those of another.

`locate` is the one check of labels. It serves data, noise, priors, coordinates and members.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

from eki_toolbox.data.forms import Axis, Block, Form, shown, units

if TYPE_CHECKING:
    import pandas as pd

Positions = NDArray[np.intp]
AnyForm = TypeVar("AnyForm", bound=Form)
Doubt = Callable[[str], object]  # is told of each pairing that the labels do not bear out
MISSING, REPEATED = -1, -2  # in place of a position: the label is not there, or more than once
BY_POSITION = "their labels have nothing in common, so they are paired by position"


def is_labelled(axis: Axis) -> bool:
    """Whether the axis has labels, other than the 0, 1, 2, … that pandas gives by default."""
    return bool(axis.coords) if axis.labels is None else not _is_default(axis.labels)


def folded(label: object) -> object:
    """Text in lower case, with one space between its words. Other labels are left as they are."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if not isinstance(label, str):
        return label
    return " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split())


def _is_default(labels: "pd.Index") -> bool:
    import pandas as pd

    counts = isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)
    return counts and labels.name is None


def _unnamed(name: Hashable) -> bool:
    """Whether this is no name, or one that pandas or xarray has made up."""
    return bool(re.fullmatch(r"None|index|(dim_|level_|Unnamed: )\d+", str(name)))


def _row_numbers(labels: "pd.Index") -> bool:
    """Whether these may be pandas' default labels, of a table that was since sorted or joined."""
    whole = labels.dtype.kind in "iu" and _unnamed(labels.name)
    return whole and np.array_equal(labels.unique().sort_values(), range(labels.nunique()))


def _by_row_numbers(ours: "pd.Index", theirs: "pd.Index", found: Positions) -> bool:
    """Whether row numbers have decided a pairing that the order of the rows would not give."""
    if len(ours) != len(theirs):
        unsorted = _row_numbers(ours) and not ours.unique().is_monotonic_increasing
        return _is_default(ours) or unsorted
    moved = not np.array_equal(found, np.arange(len(ours)))
    numbered = moved and (_row_numbers(ours) or _row_numbers(theirs))
    return numbered and not np.array_equal(ours.unique(), theirs.unique())


def namesakes(ours: Collection, theirs: Collection) -> list[tuple[Hashable, Hashable]]:
    """The names that both have, each in its own spelling."""
    spelled = {folded(name): name for name in theirs if name not in ours}
    pairs = ((name, name if name in theirs else spelled.get(folded(name))) for name in ours)
    return [(name, other) for name, other in pairs if other is not None]


def levels(axis: Axis) -> "list[pd.Index]":
    """Each level of a MultiIndex, or the one of another index, with a label for every position."""
    labels = axis.labels
    return [] if labels is None else [labels.get_level_values(i) for i in range(labels.nlevels)]


def named_labels(axis: Axis) -> "dict[Hashable, pd.Index]":
    """The coordinates along the axis and its levels, by name."""
    import pandas as pd

    coords = {key: pd.Index(values, name=key) for key, values in axis.coords.items()}
    return coords | {level.name: level for level in levels(axis)}


def _nearest(wanted: "pd.Index", offered: "pd.Index") -> Positions:
    """Match numbers that differ by rounding: by far less than their size and their spacing."""
    targets, values = (np.asarray(labels, dtype=float) for labels in (wanted, offered))
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    values = values[order]
    with np.errstate(invalid="ignore"):
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, targets)
        steps = np.diff(values, prepend=-np.inf, append=np.inf)
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        tolerance = np.minimum(np.minimum(steps[1:], steps[:-1]) / 100, 1e-6 * largest)
        close = np.abs(values[nearest] - targets) <= tolerance[nearest]
    return np.where(close, order[nearest], MISSING)


def lookup(wanted: "pd.Index", offered: "pd.Index") -> Positions:
    """The positions among labels that are unique. The same label may come in another type."""
    import pandas as pd

    kinds = {wanted.dtype.kind, offered.dtype.kind}
    if kinds == {"M", "O"}:
        periods = "period" in (wanted.inferred_type, offered.inferred_type)
        if not periods or len(wanted) == len(offered):
            with suppress(TypeError, ValueError):
                if (times := _times(offered)).is_unique:
                    return lookup(_times(wanted), times)
        return np.full(len(wanted), MISSING)
    found = offered.get_indexer(wanted)
    if not (lost := found < 0).any():
        return found
    if "f" in kinds and kinds <= set("fiu") and offered.notna().any():
        found[lost] = _nearest(wanted[lost], offered)
    elif kinds <= set("OS"):
        found[lost] = _read_as(lambda labels: pd.Index(map(folded, labels)), wanted, offered)[lost]
    readings: list[Callable] = []  # for labels with nothing in common, if one finds them all
    if kinds == {"M"} and len(wanted) == len(offered):  # no zone may mean the other's, or UTC
        readings = [lambda times: times.tz_localize(None), partial(pd.to_datetime, utc=True)]
    elif "O" in kinds and wanted.inferred_type != offered.inferred_type:
        readings = [_text]
    for reading in readings if (found < 0).all() else []:
        if ((same := _read_as(reading, wanted, offered)) >= 0).all():
            return same
    return found


def _read_as(reading: Callable, wanted: "pd.Index", offered: "pd.Index") -> Positions:
    """The positions once both are read in another way, unless that makes two labels one."""
    with suppress(TypeError, ValueError):
        ours, theirs = reading(wanted), reading(offered)
        if theirs.is_unique and ours.nunique(dropna=False) == wanted.nunique(dropna=False):
            return theirs.get_indexer(ours)
    return np.full(len(wanted), MISSING)


def _days(labels: "pd.Index") -> "pd.Index":
    """The date of each time, on its own clock."""
    if labels.inferred_type == "period":
        raise TypeError("a month is not the first of its many days")
    return _times(labels).tz_localize(None).normalize()


def _times(labels: "pd.Index") -> "pd.Index":
    """Text and objects as times. pandas alone would guess what 01/02 means."""
    import pandas as pd

    if labels.dtype.kind not in "MO":
        raise TypeError("these are no times")
    times = labels if labels.dtype.kind == "M" else pd.to_datetime(_text(labels), format="ISO8601")
    return pd.DatetimeIndex(times)


def _text(labels: "pd.Index") -> "pd.Index":
    import pandas as pd

    return pd.Index(list(map(str, labels)))


def _by_levels(pairs: "list[tuple[pd.Index, pd.Index]]", doubt: Doubt) -> Positions | None:
    """Match on all those pairs of levels that have something in common."""
    import pandas as pd

    size, keys = len(pairs[0][0]), None
    for wanted, offered in pairs:
        codes, unique = offered.factorize(use_na_sentinel=False)
        found = lookup(wanted, unique)
        examples = f"such as {shown(wanted[0])} and {shown(offered[0])}"
        if (found < 0).all() and ((days := _read_as(_days, wanted, unique)) >= 0).all():
            found = days
            doubt(f"their times differ, {examples}, so they are paired by date, not by position")
        if (found >= 0).any():
            codes = np.concatenate([found, codes]) + 1
            keys = codes if keys is None else pd.factorize(keys * (len(unique) + 1) + codes)[0]
        elif not (_is_default(wanted) or _is_default(offered)):
            doubt(f"labels {examples} have nothing in common, so they are paired by position")
    if keys is None:
        return None
    if np.array_equal(keys[:size], keys[size:]):
        return np.arange(size)
    table = np.full(keys.max() + 1, MISSING)
    table[keys[size:]] = np.arange(len(keys) - size)
    table[np.bincount(keys[size:], minlength=len(table)) > 1] = REPEATED
    return table[keys[:size]]


def _paired_levels(wanted: Axis, offered: Axis) -> "list[tuple[pd.Index, pd.Index]]":
    """Which levels or coordinates of the two axes stand for the same thing."""
    ours, theirs = levels(wanted), levels(offered)
    if not (ours and theirs and wanted.name == offered.name) and (wanted.coords or offered.coords):
        one, other = named_labels(wanted), named_labels(offered)
        if shared := [(one[key], other[twin]) for key, twin in namesakes(one, other)]:
            return shared
        ours, theirs = ours or list(one.values()), theirs or list(other.values())
    if not (ours and theirs) or len(ours) == len(theirs) == 1:
        return list(zip(ours, theirs, strict=False))
    if not (is_labelled(wanted) and is_labelled(offered)):
        return []
    ours_once, theirs_once = (
        [Axis(len(once), once.name, once) for once in (level.unique() for level in side)]
        for side in (ours, theirs)
    )
    if len(ours) >= len(theirs):
        pairs = [(i, j) for j, i in enumerate(assign(ours_once, theirs_once))]
    else:
        pairs = list(enumerate(assign(theirs_once, ours_once)))
    if len(ours) != len(theirs) and wanted.size == offered.size:
        # Row numbers can contain a whole level of small numbers by chance.
        pairs = [
            (i, j)
            for i, j in pairs
            if ours_once[i].size == theirs_once[j].size or _same_name(ours_once[i], theirs_once[j])
        ]
    return [(ours[i], theirs[j]) for i, j in pairs]


def locate(wanted: Axis, offered: Axis, doubt: Doubt = lambda _: None) -> Positions | None:
    """Where `offered` has each label of `wanted`, or None if they have none in common."""
    if wanted.bare or offered.bare:
        return None
    if wanted == offered:
        return np.arange(wanted.size)
    compare_units(units(wanted), units(offered), doubt, "labels")
    if not (wanted.size and offered.size and (pairs := _paired_levels(wanted, offered))):
        if is_labelled(wanted) and is_labelled(offered):
            doubt(BY_POSITION)
        return None
    ours, theirs = pairs[0]
    found = lookup(ours, theirs) if len(pairs) == 1 and theirs.is_unique else None
    if found is None or (found == MISSING).all():
        found = _by_levels(pairs, doubt)
    if found is None:
        return None
    times = "f" in (ours.dtype.kind, theirs.dtype.kind) and wanted.size == offered.size
    if times and (_is_default(ours) or _is_default(theirs)) and (found < 0).any():
        return None  # row numbers are no times, although a time may happen to be 0.0 or 2.0
    if any(_by_row_numbers(*pair, found) for pair in pairs):
        doubt(
            "one has only the row numbers 0, 1, 2, … that pandas gives by default. These are "
            "matched as labels, so the rows are not paired one by one in their order"
        )
    return found


def compare_units(ours: str, theirs: str, doubt: Doubt, what: str, powers: bool = True) -> None:
    """Units are compared as text. Without their `powers`, a variance in m² goes with y in m."""
    ignored = r"[\s*^]" if powers else r"[\W\d]"
    texts = {re.sub(ignored, "", unicodedata.normalize("NFKC", each)) for each in (ours, theirs)}
    if ours and theirs and len(texts) > 1:
        doubt(f"their {what} have the units {ours!r} and {theirs!r}, which are not converted")


def _same_name(one: Axis, other: Axis) -> bool:
    return one.name is not None and folded(one.name) == folded(other.name)


def likeness(wanted: Axis, offered: Axis) -> float:
    """The evidence that two axes are the same: 2 for their name, or the share of labels found."""
    if _same_name(wanted, offered):
        return 2.0
    found = locate(wanted, offered) if is_labelled(wanted) and is_labelled(offered) else None
    return 0.0 if found is None else float(np.mean(found != MISSING))


def assign(
    wanted: Sequence[Axis], offered: Sequence[Axis], doubt: Doubt = lambda _: None
) -> tuple[int, ...]:
    """Which of the wanted axes each offered one is. Without evidence: the last, in order."""
    default = tuple(range(len(wanted) - len(offered), len(wanted)))
    if len(wanted) < 2:
        return default
    scores = [[likeness(ours, theirs) for ours in wanted] for theirs in offered]
    names = [str(axis.name) for axis in (*wanted, *offered)]
    named = not any(map(_unnamed, names))
    if not (named or np.any(scores)):
        return default
    choices = dict.fromkeys([default, *permutations(range(len(wanted)), len(offered))])
    totals = {c: sum(row[i] for row, i in zip(scores, c, strict=True)) for c in choices}
    best = max(totals.values())
    tied = [choice for choice in choices if totals[choice] == best]
    shapes = [[wanted[i].size for i in choice] for choice in tied]
    if named and shapes[0] in shapes[1:]:  # it may be transposed
        doubt(f"the names {names} do not tell their axes apart, so these are paired by position")
    return tied[0]


def with_labels(block: AnyForm, offered: Sequence[Axis]) -> AnyForm:
    """The block with the labels of these axes, where it has none and goes by position with them."""
    if not isinstance(block, Block) or len(offered) > len(axes := list(block.axes)):
        return block
    for number, axis in zip(assign(axes, offered), offered, strict=True):
        bare = axes[number].size == axis.size and not is_labelled(axes[number])
        if bare and is_labelled(axis) and locate(axes[number], axis) is None:
            axes[number] = axis
    return replace(block, axes=tuple(axes))
