"""Outputs of all members in one object, as `tell` takes them and a vectorized model gives them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from eki import checks
from eki.checks import Array
from eki_toolbox.data.contradictions import coordinates
from eki_toolbox.data.forms import (
    Axis,
    Block,
    Form,
    Group,
    axes_of,
    leaves,
    require_numbers,
    unreadable,
)
from eki_toolbox.data.labels import Doubt, folded, is_labelled, likeness, locate, named_labels


def _is_member(name: object) -> bool:
    return folded(name) in ("member", "members")


def is_member_axis(axis: Axis) -> bool:
    return any(map(_is_member, (axis.name, *axis.coords)))


def member_entries(axis: Axis) -> list[int]:
    """Where the axis has the label "member", in any case and with any spaces around it."""
    labels = [] if axis.labels is None or axis.labels.dtype.kind != "O" else axis.labels.tolist()
    return [i for i, label in enumerate(labels) if str(label).strip().lower() == "member"]


def _numbers(labels: Any) -> Array:
    """The whole numbers in labels such as 3 or "day1_run_3.csv". One without any is left out."""
    found = [numbers for label in labels if (numbers := re.findall(r"\d+(?:\.\d+)?", str(label)))]
    if len(set(map(len, found))) == 1:
        for column in np.array(found, float).T[::-1]:
            if np.ptp(column) and not (column % 1).any():
                return column
    return np.empty(0)


def member_order(name: str, rows: Axis, known: Axis, warn: Doubt = checks.warn) -> Any:
    """The index that puts these rows in the order of the members, whose axis is `known`."""
    order, doubts = _by_number(name, rows, warn), list[str]()
    found = locate(known, rows, doubts.append)
    if found is not None and (is_labelled(rows) or (found >= 0).all()):
        disagree = not np.array_equal(found, np.arange(rows.size)[order])
    else:  # mere row numbers cannot stand for the labels of an ensemble that was filtered
        disagree = bool(doubts) and is_labelled(rows)
    if disagree:
        warn(
            f"the rows of {name} have other labels or row numbers than the members of ensemble, or "
            "another order. They are not paired with the members by those labels: keep the order "
            "of `ask`, and use an array or the labels of ensemble"
        )
    return order


def _by_number(name: str, rows: Axis, warn: Doubt) -> Any:
    labels = {} if rows.bare else named_labels(rows)
    own = [labels[key] for key in labels if _is_member(key)][:1]
    numberings = list(map(_numbers, own or labels.values()))
    least_step = 1 if own else 0  # other numbers may repeat
    if all((np.diff(numbers) >= least_step).all() for numbers in numberings):
        return slice(None)
    ranked = np.sort(numberings[0])
    if own and len(ranked) == len(own[0]) and ranked[0] <= 1 and (np.diff(ranked) == 1).all():
        return np.argsort(numberings[0])
    warn(
        f"the rows of {name} have numbers that repeat or are out of order, but are paired with the "
        'members by position. To pair them by number, count from 0 along an axis called "member"'
    )
    return slice(None)


def _member_column(form: Form, rows: Array) -> Array:
    """The values of an entry called "member", in rows that each have this form."""
    axes = form.axes if isinstance(form, Block) else (form.axis,)
    if len(axes) != 1 or not (entries := member_entries(axes[0])):
        return np.empty(0)
    starts = form.starts if isinstance(form, Group) else range(form.size + 1)
    return rows[..., starts[entries[0]] : starts[entries[0] + 1]].ravel()


def listed_rows(form: Group, values: Array) -> Axis:
    """The axis along a list, with its items' names, single coordinates and entries "member"."""
    each = []
    for part, row in zip(form.parts, np.split(values, form.starts[1:-1]), strict=True):
        block = next(leaves(part), unreadable(""))
        own = {key: c.item() for key, (_, c) in coordinates(block).items() if c.size == 1}
        column = dict(zip(["member"], _member_column(part, row), strict=False))
        each.append({"its name": block.name} | column | own)
    keys = dict.fromkeys(key for labels in each for key in labels)
    found = {key: np.fromiter((labels.get(key) for labels in each), object) for key in keys}
    varied = {key: c for key, c in found.items() if _is_member(key) or len(set(c)) > 1}
    return replace(form.axis, coords=varied)


def _member_axis(block: Block, members: int, known: list[Axis]) -> int | None:
    """The axis called "member", or else the first that names or labels do not show to be y's."""
    if not (order := [i for i, axis in enumerate(block.axes) if is_member_axis(axis)]):
        if block.shape[:1] == (members,) and members not in block.shape[1:]:
            return 0
        foreign = (i for i, a in enumerate(block.axes) if all(likeness(k, a) < 0.5 for k in known))
        order = [next(foreign, 0)] if block.axes else []
    return next((i for i in order if block.axes[i].size == members), None)


def _split(
    name: str, form: Form, values: Array, members: Axis, known: list[Axis]
) -> tuple[Form, Array]:
    if isinstance(form, Group):
        pieces = np.split(values, form.starts[1:-1])
        parts = [
            _split(f"{name}[{form.axis.label(i)}]", part, pieces[i], members, known)
            for i, part in enumerate(form.parts)
        ]
        rows = np.hstack([np.empty((members.size, 0)), *(rows for _, rows in parts)])
        return replace(form, parts=tuple(part for part, _ in parts)), rows
    if (axis := _member_axis(form, members.size, known)) is None:
        fault = f"but must have a row for each of {members.size} members"
        fault = form.fault or f"{name} has shape {form.shape}, {fault}"
        return unreadable(fault), np.empty((members.size, 0))
    moved = np.ascontiguousarray(np.moveaxis(values.reshape(form.shape), axis, 0))
    rows = moved.reshape(members.size, -1)[member_order(name, form.axes[axis], members)]
    return replace(form, axes=form.axes[:axis] + form.axes[axis + 1 :]), rows


def unstack(name: str, form: Form, values: Array, members: Axis, data: Form) -> tuple[Form, Array]:
    """The form of one member's output, and the numbers as (members, size)."""
    if isinstance(form, Group) and form.kind == "list":
        require_numbers(form)
        raise ValueError(
            f"{name} is a list of {len(form.parts)}, but there are {members.size} members"
        )
    one, rows = _split(name, form, values, members, axes_of(data))
    if len(column := _member_column(one, rows)):
        member_order(name, Axis(len(column), coords={"a column": column}), members)
    by_label, shape = not all(axis.bare for axis in axes_of(one)), (members.size, data.size)
    if isinstance(form, Block) and not by_label and rows.shape != shape:
        require_numbers(form)
        hint = ". Rows are members: pass the transpose" if form.shape == shape[::-1] else ""
        raise ValueError(
            f"{name} has shape {form.shape}, but must have (members, outputs) = {shape}{hint}"
        )
    return one, rows
