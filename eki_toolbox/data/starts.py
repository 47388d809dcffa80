"""Read where an inversion starts: the ensemble of EKI and ETKI, or UKI's mean and covariance."""

from dataclasses import replace
from typing import Any

import numpy as np

from eki import checks
from eki.checks import Array
from eki_toolbox.data.arrays import floats, is_sparse
from eki_toolbox.data.covariance import read_noise
from eki_toolbox.data.forms import Axis, Block, axes_of, plain, read, read_whole
from eki_toolbox.data.labels import is_labelled
from eki_toolbox.data.matching import positions
from eki_toolbox.data.stacks import is_member_axis, listed_rows, member_entries, member_order


def _warn_of_layout(rows: Axis, columns: Axis) -> None:
    """The labels of a table may show that it is not (members, parameters)."""
    words = rows.labels is not None and not any(map(str.isdigit, "".join(map(str, rows.labels))))
    named = str(rows.name).lower().startswith("param") or (words and not is_labelled(columns))
    if named and not is_member_axis(rows):
        checks.warn(
            "the rows of ensemble are labelled like parameters, but each row is taken as a member. "
            'Pass the transpose, or call the axis of the members "member"'
        )
    if member_entries(columns):
        checks.warn('the column "member" of ensemble is taken as a parameter: make it the index')


def read_table(name: str, table: Any) -> tuple[Array, Block]:
    """The numbers, and their form. The rows of a list follow the first that has labels."""
    array, (form, values) = floats(name, table), read_whole(name, table)
    if isinstance(form, Block):
        return array, form
    if array.ndim != 2:
        return array, plain(array.shape)
    lead = int(np.argmax([is_labelled(axes_of(part)[0]) for part in form.parts]))
    first = form.parts[lead]
    for i, part in enumerate(form.parts):  # the array is a new one, since it was made from a list
        array[i] = array[i, positions(first, part, (f"{name}[{lead}]", f"{name}[{i}]"))]
    return array, Block("list", (listed_rows(form, values), axes_of(first)[0]), attrs=first.attrs)


def read_ensemble(ensemble: Any) -> tuple[Array, Axis, Axis]:
    """The members as rows, with the labels of those rows and of the parameters."""
    members, form = read_table("ensemble", ensemble)
    members = checks.finite("ensemble", members)
    rows, columns = (*form.axes, Axis(1), Axis(1))[:2]
    if is_member_axis(columns):
        members, rows, columns = members.T, columns, rows
    if members.ndim not in (1, 2) or len(members) < 2:
        raise ValueError(
            "ensemble must have shape (members, parameters) with at least 2 members, "
            f"not {members.shape}"
        )
    if members.ndim == 2:
        _warn_of_layout(rows, columns)
    if not isinstance(member_order("ensemble", rows, rows, warn=lambda _: None), slice):
        checks.warn(
            "the member numbers of ensemble are out of order. Its rows keep their position, and "
            "are members 0, 1, 2, … from here on: number the outputs so, or sort the ensemble"
        )
    return np.ascontiguousarray(members.reshape(len(members), -1)), rows, columns


def read_gaussian(mean: Any, cov: Any) -> tuple[Array, Array]:
    """The mean, and its covariance in the same order, as variances or as a matrix."""
    vector = checks.vector("mean", floats("mean", mean))
    form = read("mean", mean)[0]
    if isinstance(form, Block):  # a single row or column of a table is a vector too
        along = [axis for axis in form.axes if axis.size == len(vector)]
        form = replace(form, axes=tuple(along[:1]))
    else:
        form = plain(vector.shape)
    cov = read_noise(cov, form, np.full(len(vector), True), ("mean", "cov")).cov
    return vector, checks.covariance("cov", cov.toarray() if is_sparse(cov) else cov, len(vector))
