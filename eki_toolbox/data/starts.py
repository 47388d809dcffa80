"""Read where an inversion starts: the ensemble of EKI and ETKI, or UKI's mean and covariance."""

from dataclasses import replace
from typing import Any

import numpy as np

from eki import checks
from eki.checks import Array
from eki_toolbox.data.arrays import floats, is_sparse
from eki_toolbox.data.covariance import read_noise
from eki_toolbox.data.forms import Axis, Block, Group, plain, read
from eki_toolbox.data.labels import is_labelled, named_labels
from eki_toolbox.data.matching import positions
from eki_toolbox.data.stacks import Labels, is_member_axis, listed_labels, member_order


def _warn_of_layout(rows: Axis, columns: Axis) -> None:
    """The labels of a table may show that it is not (members, parameters)."""
    words = rows.labels is not None and not any(map(str.isdigit, "".join(map(str, rows.labels))))
    named = str(rows.name).lower().startswith("param") or (words and not is_labelled(columns))
    if named and not is_member_axis(rows):
        checks.warn(
            "the rows of ensemble are labelled like parameters, but each row is taken as a member. "
            'Pass the transpose, or call the axis of the members "member"'
        )
    if columns.labels is not None and "member" in columns.labels:
        checks.warn('the column "member" of ensemble is taken as a parameter: make it the index')


def read_ensemble(ensemble: Any) -> Array:
    """The members as rows, with the parameters in the order of the first member."""
    members = checks.finite("ensemble", floats("ensemble", ensemble))
    form, values = read("ensemble", ensemble)
    labels: Labels = {}
    if members.ndim == 2 and isinstance(form, Group):
        labels = listed_labels(form, values)
        for number, part in enumerate(form.parts):
            names = "ensemble[0]", f"ensemble[{number}]"
            members[number] = members[number, positions(form.parts[0], part, names)]
    elif isinstance(form, Block) and form.kind != "array" and len(form.axes) in (1, 2):
        rows, columns = (*form.axes, Axis(1))[:2]
        if is_member_axis(columns):
            members, rows, columns = members.T, columns, rows
        if members.ndim == 2:
            _warn_of_layout(rows, columns)
        labels = named_labels(rows)
    if members.ndim not in (1, 2) or len(members) < 2:
        raise ValueError(
            "ensemble must have shape (members, parameters) with at least 2 members, "
            f"not {members.shape}"
        )
    if not isinstance(member_order("ensemble", labels, warn=lambda _: None), slice):
        checks.warn(
            "the member numbers of ensemble are out of order. Its rows keep their position, and "
            "are members 0, 1, 2, … from here on: number the outputs so, or sort the ensemble"
        )
    return np.ascontiguousarray(members.reshape(len(members), -1))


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
