"""Read `noise_cov` in any of its forms, as variances or a matrix over the observed entries of y."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eki import checks
from eki.checks import Array
from eki.failures import Mask
from eki_toolbox.data.arrays import is_sparse, precision
from eki_toolbox.data.forms import Axis, Block, Form, Group, keys_of, read_whole
from eki_toolbox.data.labels import MISSING, is_labelled, likeness, locate, with_labels
from eki_toolbox.data.matching import positions

Names = tuple[str, str]  # what messages call the data and their covariance


class Noise(NamedTuple):
    """Γ, not yet checked."""

    cov: Any  # a vector of variances, an array, or a sparse array in CSR format
    eps: float  # the relative rounding error of the type in which it came
    lent: Form | None = None  # y's form, with the labels of the noise where y has none


def _is_matrix(noise: Form, data: Form) -> bool:
    """Whether this is a covariance between the entries of y, and not y's own form."""
    if not isinstance(noise, Block) or len(noise.axes) != 2 or noise.size == 1:
        return False
    return noise.shape == (data.size, data.size) or (_alike(noise) and not _alike(data))


def _alike(form: Form) -> bool:
    """Whether this is a table with the same labels on its rows and its columns."""
    if not isinstance(form, Block) or len(form.axes) != 2:
        return False
    return form.shape[0] == form.shape[1] and likeness(*form.axes) >= 1


def _matrix(noise: Block, values: Array, data: Form, observed: Mask, names: Names) -> Noise:
    rows, columns = noise.axes
    order = None
    if is_labelled(rows) and is_labelled(columns):
        order = locate(rows, columns, lambda why: checks.warn(f"{names[1]}'s two axes: {why}"))
    if order is not None and (order < 0).any():
        fault = "lack" if order[order.argmin()] == MISSING else "repeat"
        label = rows.label(int(order.argmin()))
        raise ValueError(f"the columns of {names[1]} {fault} the label {label} of its rows")
    by_columns = not is_labelled(rows) or _likeness(data, columns) > _likeness(data, rows)
    if order is None and is_labelled(columns) and by_columns:  # only they have y's labels
        rows = columns
    row, names = replace(noise, axes=(rows,)), (names[0], f"each row of {names[1]}")
    found = positions(data, row, names, observed, variances=True)[observed]
    picked = np.ix_(found, found if order is None else order[found])
    return Noise(values.reshape(noise.shape)[picked], noise.eps, with_labels(data, (rows,)))


def _likeness(data: Form, axis: Axis) -> float:
    return max((likeness(own, axis) for own in getattr(data, "axes", ())), default=0.0)


def _sparse(matrix: Any, data: Form, observed: Mask, name: str) -> Noise:
    from scipy.sparse import csr_array

    if matrix.shape != (data.size, data.size) or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"a sparse {name} must be real and have shape ({data.size}, {data.size}), "
            f"but is {matrix.dtype} and has shape {matrix.shape}"
        )
    cov = csr_array(matrix, dtype=float, copy=True)
    return Noise(cov if observed.all() else cov[observed][:, observed], precision(matrix))


def _by_series(noise: Any, data: Group, observed: Mask, names: Names) -> Noise | None:
    """The noise of each series by itself. If some have a matrix, these are the blocks of Γ."""
    if not (isinstance(noise, Mapping) and len(noise)):
        return None
    doubts: list[str] = []
    found = locate(data.axis, keys_of(noise), doubts.append)
    if found is None and len(noise) != len(data.parts):
        return None
    if doubts:
        checks.warn(f"{names[0]} and {names[1]} may not belong together: {doubts[0]}")
    parts, given, forms = [], list(noise.values()), list(data.parts)
    for number, seen in enumerate(np.split(observed, data.starts[1:-1])):
        if seen.any():
            position, key = number if found is None else found[number], data.axis.label(number)
            if position < 0:
                raise ValueError(f"{names[1]} has nothing for {names[0]}[{key}]")
            inner = f"{names[0]}[{key}]", f"{names[1]}[{key}]"
            parts.append(read_noise(given[position], data.parts[number], seen, inner))
            forms[number] = parts[-1].lent or forms[number]
    eps, lent = max(part.eps for part in parts), replace(data, parts=tuple(forms))
    if all(part.cov.ndim == 1 for part in parts):
        return Noise(np.concatenate([part.cov for part in parts]), eps, lent)
    from scipy.sparse import block_diag, csr_array, diags_array

    blocks = [csr_array(p.cov) if p.cov.ndim == 2 else diags_array(p.cov) for p in parts]
    return Noise(csr_array(block_diag(blocks)), eps, lent)


def read_noise(noise: Any, data: Form, observed: Mask, names: Names) -> Noise:
    """Γ over the `observed` entries of `data`, in their order. What it says of gaps is ignored."""
    if noise is None:
        raise ValueError(f"{names[1]} is None, but must be given. It may be a single variance")
    if is_sparse(noise):
        return _sparse(noise, data, observed, names[1])
    parts = _by_series(noise, data, observed, names) if isinstance(data, Group) else None
    if parts:
        return parts
    form, values = read_whole(names[1], noise)
    if isinstance(form, Block) and not form.axes and not form.units:
        return Noise(np.full(np.count_nonzero(observed), values[0]), form.eps)
    if isinstance(form, Block) and _is_matrix(form, data):
        return _matrix(form, values, data, observed, names)
    try:
        found = positions(data, form, names, observed, broadcast=True, variances=True)
    except ValueError as error:
        raise ValueError(
            f"{error}. It must be a variance, one for each series or for each entry of {names[0]}, "
            f"or a matrix of shape ({data.size}, {data.size})"
        ) from None
    return Noise(values[found[observed]], form.eps, with_labels(data, getattr(form, "axes", ())))
