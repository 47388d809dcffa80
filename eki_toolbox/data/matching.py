"""Match one form to another, entry by entry: by label where both have labels, else by position."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eki import checks
from eki.failures import Mask
from eki_toolbox.data.contradictions import contradict
from eki_toolbox.data.forms import Axis, Form, Group, entries, keys_of, shown
from eki_toolbox.data.labels import (
    BY_POSITION,
    MISSING,
    REPEATED,
    Positions,
    assign,
    folded,
    is_labelled,
    levels,
    likeness,
    locate,
)


class _Cells(NamedTuple):
    """A block, or a slice of one, with each entry's place in the flat vector."""

    axes: tuple[Axis, ...]
    places: Positions
    name: object = None
    fault: str = ""

    def take(self, axis: int, position: int) -> "_Cells":
        rest = self.axes[:axis] + self.axes[axis + 1 :]
        return _Cells(rest, np.asarray(np.moveaxis(self.places, axis, 0)[position]))


class _Parts(NamedTuple):
    """A group, or a block that was cut along one axis."""

    axis: Axis
    parts: "list[_Node]"


_Node = _Cells | _Parts


def _numbered(form: Form, start: int = 0) -> _Node:
    if isinstance(form, Group):
        starts = (start + offset for offset in form.starts)
        return _Parts(form.axis, list(map(_numbered, form.parts, starts)))
    places = np.arange(start, start + form.size).reshape(form.shape)
    return _Cells(form.axes, places, form.name, form.fault)


def _blocks(node: _Node) -> list[_Cells]:
    return [node] if isinstance(node, _Cells) else [b for p in node.parts for b in _blocks(p)]


def _cut(block: _Cells, axis: int) -> _Parts:
    return _Parts(block.axes[axis], [block.take(axis, i) for i in range(block.axes[axis].size)])


def _cut_by(keys: Axis, block: _Cells) -> _Parts | None:
    """The block, cut along the axis or the level that has these keys among its labels."""
    for number, axis in reversed(list(enumerate(block.axes))):
        if len(own := levels(axis)) <= 1 or len(levels(keys)) > 1:
            if likeness(keys, axis):
                return _cut(block, number)
            continue
        for depth, level in enumerate(own):
            codes, unique = level.factorize(use_na_sentinel=False)
            if likeness(keys, outer := Axis(len(unique), None, unique)):
                assert axis.labels is not None
                inner, parts = axis.labels.droplevel(depth), []
                for rows in (np.flatnonzero(codes == code) for code in range(len(unique))):
                    axes = list(block.axes)
                    axes[number] = Axis(len(rows), inner.name, inner[rows])
                    parts.append(_Cells(tuple(axes), block.places.take(rows, number)))
                return _Parts(outer, list(parts))
    return None


def _squeezed(block: _Cells, ndim: int) -> _Cells:
    """The block with axes of length 1 left out, from the last, until it has only `ndim`."""
    for number in reversed(range(len(block.axes))):
        if len(block.axes) > ndim and block.axes[number].size == 1:
            block = block.take(number, 0)._replace(name=block.name)
    return block


def _stacked(block: _Cells) -> _Cells:
    """The block along one axis, with a level for each of its axes and levels."""
    import pandas as pd

    rows = np.indices(block.places.shape).reshape(len(block.axes), -1)
    arrays = [
        level[positions]
        for axis, positions in zip(block.axes, rows, strict=True)
        for level in levels(axis) or [pd.RangeIndex(axis.size, name=axis.name)]
    ]
    labels = pd.MultiIndex.from_arrays(arrays)
    return _Cells((Axis(len(labels), None, labels),), block.places.ravel())


def _names(node: _Parts) -> list[object]:
    """The labels of the parts, or else the names of the series among them."""
    names = (getattr(part, "name", None) for part in node.parts)
    return list(map(folded, names if node.axis.labels is None else node.axis.labels))


def _describe(node: _Node) -> str:
    if isinstance(node, _Cells):
        return f"shape {node.places.shape}"
    keys = ", ".join(node.axis.label(i) for i in range(min(node.axis.size, 5)))
    return f"{node.axis.size} parts" + (f" ({keys})" if is_labelled(node.axis) else "")


class _Matcher:
    def __init__(self, size: int, names: tuple[str, str], broadcast: bool) -> None:
        self.found = np.full(size, MISSING)
        self.doubts: list[str] = []
        self._names, self._broadcast = names, broadcast

    def match(self, wanted: _Node, offered: _Node, path: str = "") -> None:
        if isinstance(offered, _Parts):
            if isinstance(wanted, _Parts):
                done = self._parts(wanted, offered, path)
            else:
                done = self._block_in_parts(wanted, offered, path)
        elif offered.fault:
            raise ValueError(offered.fault)
        elif isinstance(wanted, _Parts):
            done = self._parts_in_block(wanted, offered, path)
        else:
            done = self._block(wanted, offered)
        if not done:
            ours, theirs = (name + path for name in self._names)
            raise ValueError(
                f"{theirs} has {_describe(offered)}, but {ours} has {_describe(wanted)}"
            )

    def _along(self, wanted: Axis, offered: Axis) -> Positions | None:
        if self._broadcast and offered.size == 1 and not is_labelled(offered):
            return np.zeros(wanted.size, np.intp)
        found = locate(wanted, offered, self.doubts.append)
        return np.arange(wanted.size) if found is None and wanted.size == offered.size else found

    def _in_order(self, places: Positions, vector: _Cells, labelled: bool) -> None:
        """A vector may hold all entries in their order, whether or not they are `labelled`."""
        self.found[places] = vector.places
        if labelled and any(map(is_labelled, vector.axes)):
            self.doubts.append(BY_POSITION)

    def _parts(self, wanted: _Parts, offered: _Parts, path: str) -> bool:
        if (found := self._along(wanted.axis, offered.axis)) is None:
            return False
        if wanted.axis.labels is None or offered.axis.labels is None:  # a list goes by position
            known = set(theirs := _names(offered)) - {None}
            for one, other in zip(_names(wanted), theirs, strict=False):
                if one in known and one != other:
                    self.doubts.append(f"{shown(one)} is paired by position with {shown(other)}")
        for number, (part, position) in enumerate(zip(wanted.parts, found, strict=True)):
            if position >= 0:
                self.match(part, offered.parts[position], f"{path}[{wanted.axis.label(number)}]")
            else:
                for block in _blocks(part):
                    self.found[block.places] = position
        return True

    def _parts_in_block(self, wanted: _Parts, offered: _Cells, path: str) -> bool:
        if cut := _cut_by(wanted.axis, offered):
            return self._parts(wanted, cut, path)
        blocks, vector = _blocks(wanted), _squeezed(offered, 1)
        places = np.concatenate([block.places.ravel() for block in blocks])
        inner = [axis for block in blocks for axis in block.axes]
        if len(wanted.parts) == 1 or (self._broadcast and offered.places.size == 1):
            for part in wanted.parts:
                self.match(part, offered, path)
        elif len(vector.axes) == 1 and any(likeness(axis, vector.axes[0]) for axis in inner):
            for block in blocks:  # one long series for them all
                if self._broadcast:
                    self.match(block, vector, path)
                elif len(block.axes) != 1 or locate(block.axes[0], vector.axes[0]) is None:
                    return False
                else:
                    self._block(block, vector)
            return self._broadcast or len(np.unique(self.found[places])) > 1
        elif vector.places.shape == places.shape:
            self._in_order(places, vector, any(map(is_labelled, [wanted.axis, *inner])))
        elif offered.axes and (wanted.axis.labels is None or len(offered.axes) == 1):
            return self._parts(wanted, _cut(offered, 0), path)
        else:
            return False
        return True

    def _block_in_parts(self, wanted: _Cells, offered: _Parts, path: str) -> bool:
        if cut := _cut_by(offered.axis, wanted):
            return self._parts(cut, offered, path)
        if wanted.name is not None and likeness(name := keys_of([wanted.name]), offered.axis):
            return self._parts(_Parts(name, [wanted]), offered, path)
        if len(offered.parts) == 1:
            self.match(wanted, offered.parts[0], path)
            return True
        if offered.axis.labels is None and wanted.axes:  # a list holds rows
            rows = wanted if wanted.axes[0].size > 1 else _squeezed(wanted, 1)
            return self._parts(_cut(rows, 0), offered, path)
        if wanted.axes and wanted.axes[-1].labels is not None:  # and a dict holds columns
            return self._parts(_cut(wanted, len(wanted.axes) - 1), offered, path)
        return False

    def _block(self, wanted: _Cells, offered: _Cells) -> bool:
        per_series = self._broadcast and offered.places.size != wanted.places.size
        if (len(offered.axes) > len(wanted.axes) or per_series) and wanted.name is not None:
            name = keys_of([wanted.name])  # a Series may be one column of a table
            if cut := _cut_by(name, offered):
                return self._parts(_Parts(name, [wanted._replace(name=None)]), cut, "")
        labelled = any(map(is_labelled, offered.axes))
        shapes = [block.places.shape for block in (wanted, offered)]
        if not labelled and shapes[0] != shapes[1]:
            bare = _squeezed(wanted, 0), _squeezed(offered, 0)  # a row may stand for a column
            if bare[0].places.shape == bare[1].places.shape:
                wanted, offered = bare
        offered = _squeezed(offered, len(wanted.axes))
        if not (per_series and labelled):  # the label of a lone column may be what matches
            wanted = _squeezed(wanted, len(offered.axes))
        if len(offered.axes) != len(wanted.axes):
            nested = any(len(levels(axis)) > 1 for axis in wanted.axes + offered.axes)
            if nested and labelled and any(map(is_labelled, wanted.axes)):
                wanted, offered = _stacked(wanted), _stacked(offered)
            elif offered.places.shape == (wanted.places.size,):
                self._in_order(wanted.places.ravel(), offered, any(map(is_labelled, wanted.axes)))
                return True
            elif not self._broadcast or len(offered.axes) > len(wanted.axes):
                return False

        picks, lost = [], np.zeros(wanted.places.shape, np.int8)
        numbers = assign(wanted.axes, offered.axes, self.doubts.append)
        for number, axis in zip(numbers, offered.axes, strict=True):
            if (found := self._along(wanted.axes[number], axis)) is None:
                return False
            found = found.reshape([-1 if i == number else 1 for i in range(len(wanted.axes))])
            picks.append(np.maximum(found, 0))
            np.minimum(lost, np.minimum(found, 0), out=lost, casting="unsafe")
        self.found[wanted.places] = np.where(lost, lost, offered.places[tuple(picks)])
        return True


def positions(
    wanted: Form,
    offered: Form,
    names: tuple[str, str],
    needed: Mask | bool = True,
    *,
    broadcast: bool = False,
    variances: bool = False,
    warn: Callable[[str], object] = checks.warn,
) -> Positions:
    """For each entry of `wanted`, its place in the flat vector of `offered`.

    Only an entry that is not `needed` may be MISSING or REPEATED. With `broadcast`, one number may
    stand for a whole series or axis. `variances` says that the offered units are squared. Errors
    and warnings call the two forms by their `names`.
    """
    ours, theirs = names
    matcher = _Matcher(wanted.size, names, broadcast)
    matcher.match(_numbered(wanted), _numbered(offered))
    if len(missing := np.flatnonzero((matcher.found == MISSING) & needed)):
        raise ValueError(
            f"{theirs} has no label for {entries(ours, wanted, missing)}. Labels that "
            "overlap are matched by label: to match by position, use a plain array"
        )
    if len(repeated := np.flatnonzero((matcher.found == REPEATED) & needed)):
        raise ValueError(
            f"{theirs} repeats the label of {entries(ours, wanted, repeated)}, so it is "
            f"unclear which is meant. Make the labels unique, or use exactly those of {ours}"
        )
    contradict(wanted, offered, matcher.found, matcher.doubts.append, not variances)
    if doubts := list(dict.fromkeys(matcher.doubts)):
        warn(
            f"{ours} and {theirs} may not belong together: {'; '.join(doubts[:3])}. "
            "If that is as you mean it, make their labels agree. To pair by position, use an array"
        )
    return matcher.found


def reordering(one: Form, other: Form) -> Positions | None:
    """The same for two forms that ought to hold the same entries, or None if they do not."""
    matcher = _Matcher(one.size, ("one", "the other"), broadcast=False)
    try:
        matcher.match(_numbered(one), _numbered(other))
    except ValueError:
        return None
    return None if matcher.doubts or (matcher.found < 0).any() else matcher.found
