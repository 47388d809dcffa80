"""A user's data and noise: of any form, with labels and gaps."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from eki import checks
from eki.checks import Array
from eki.noise import Observations
from eki_toolbox.data.arrays import is_sparse
from eki_toolbox.data.covariance import Noise, read_noise
from eki_toolbox.data.definite import SparseRoot, checked_covariance
from eki_toolbox.data.forms import (
    Axis,
    Block,
    Form,
    Group,
    axes_of,
    entries,
    keys_of,
    leaves,
    plain,
    read_whole,
)
from eki_toolbox.data.labels import Positions, is_labelled
from eki_toolbox.data.matching import positions, reordering
from eki_toolbox.data.stacks import listed_rows, member_order, unstack

_GAP_MARKS = "_FillValue", "missing_value", "nodata"
_SCALES = {"scale_factor": 1, "add_offset": 0}  # and the value at which each does nothing


def _warn_if_encoded(form: Form, values: Array) -> None:
    """Data from a NetCDF or raster file may still be in the form in which the file packs them."""
    for attrs in (leaf.attrs for leaf in leaves(form) if leaf.attrs):
        gaps = [key for key in _GAP_MARKS if np.isin(attrs.get(key, ()), values).any()]
        scales = [key for key, none in _SCALES.items() if np.any(attrs.get(key, none) != none)]
        for key in gaps + scales:
            checks.warn(
                f"y has the attribute {key}={attrs[key]}, which is not applied: its numbers are "
                "fitted as they are. Decode y first, as xarray.decode_cf does"
            )


def _without_lone_axes(form: Form) -> Form:
    """An axis of length 1 orders nothing, and its label may be the member's."""
    if isinstance(form, Group):
        return replace(form, parts=tuple(map(_without_lone_axes, form.parts)))
    return replace(form, axes=tuple(axis for axis in form.axes if axis.size > 1))


class Data(Observations):
    """`y` and `noise_cov` cover the observed entries only. Outputs have all `size` entries.

    An output is a flat vector in the order of `form`, and `observed` is False at its gaps.
    """

    def __init__(self, form: Form, values: Array, noise: Noise) -> None:
        self.form, self.observed, self.noise_eps = form, ~np.isnan(values), noise.eps
        self._sparse_root = SparseRoot(noise.cov) if is_sparse(noise.cov) else None
        super().__init__(values[self.observed], 1.0 if self._sparse_root else noise.cov)
        if self._sparse_root:
            self.noise_cov = noise.cov
        self.size = len(values)
        self.gaps = self.size - len(self.y)
        self._last_form: Form | None = None  # of an output
        self._found: Positions | None = None  # y's entries in that form, if they are out of place
        self._warned: set[str] = set()  # the roles, such as "noise_cov", that had their warning
        self.lent: dict[str, Form] = {}  # for each role, the labels that it has and y lacks
        self.members = Axis(0)  # the first axis of the user's ensemble, with its labels

    @classmethod
    def read(cls, y: Any, noise_cov: Any) -> Self:
        """From what the user passes, with an error that names what is wrong with it."""
        form, values = read_whole("y", y)
        observed = ~np.isnan(values)
        if not observed.any():
            raise ValueError("y has only gaps" if len(values) else "y is empty")
        if len(infinite := np.flatnonzero(np.isinf(values))):
            where = entries("y", form, infinite)
            raise ValueError(f"y must be finite, or NaN at a gap, but is infinite at {where}")
        _warn_if_encoded(form, values)
        noise = read_noise(noise_cov, form, observed, ("y", "noise_cov"))
        if form.kind == "array":  # it goes by position with its noise, and so has its labels
            form = noise.lent or form

        def name(rows: np.ndarray) -> str:
            return entries("y", form, np.flatnonzero(observed)[rows])

        cov = checked_covariance(noise.cov, noise.eps, name)
        if len(gaps := np.flatnonzero(~observed)):
            checks.warn(
                f"{len(gaps)} of {len(values)} observations are missing, and are left out: "
                f"{entries('y', form, gaps)}"
            )
        data = cls(form, values, noise._replace(cov=cov))
        if noise.lent and noise.lent != form:
            data.match("noise_cov", "noise_cov", noise.lent)
        return data

    @property
    def values(self) -> Array:
        """y as a flat vector, with NaN at the gaps."""
        values = np.full(self.size, np.nan)
        values[self.observed] = self.y
        return values

    def name(self, indices: np.ndarray) -> str:
        """The first few of these entries, by label or index: `y['north'], y['south']`."""
        return entries("y", self.form, indices)

    def shaped(self, flat: Array) -> Any:
        """A copy of an output's flat vector, in the form of y."""
        return self.form.fill(np.array(flat, dtype=float))

    def misfits(self, outputs: Array) -> Array:
        """Γ^(-1/2) (G − y) over the observed entries, for each row G of `outputs`."""
        misfits = super().misfits(outputs.compress(self.observed, 1) if self.gaps else outputs)
        if self._sparse_root is None:
            return misfits
        with np.errstate(over="ignore", invalid="ignore"):
            return self._sparse_root.whiten(misfits)

    def match(self, role: str, name: str, form: Form) -> Positions:
        """Where `form` has each entry of y. Each `role` gives at most one warning.

        Whatever goes by position with y also goes with all else that does. So where y has no
        labels, those of the first form in each role are kept, and later ones must agree.
        """

        def warn(message: str) -> None:
            if role not in self._warned:
                checks.warn(message)
                self._warned.add(role)

        found = positions(self.form, form, ("y", name), self.observed, warn=warn)
        y_has_labels = all(map(is_labelled, axes_of(self.form)))
        if y_has_labels or form.size != self.size or all(axis.bare for axis in axes_of(form)):
            return found
        for other, lent in self.lent.items():
            earlier = positions(self.form, lent, ("y", other), False, warn=lambda _: None)
            moved = reordering(_without_lone_axes(lent), _without_lone_axes(form))
            if moved is None or (moved[earlier] != found)[self.observed].any():
                warn(
                    f"the labels of {name} have changed their order from that of {other}, or are "
                    "other labels. They are paired with y by position, because y lacks them. "
                    "Give y the same labels"
                )
        if any(map(is_labelled, axes_of(form))):
            self.lent.setdefault(role, form)
        return found

    def align(self, name: str, form: Form, values: Array) -> Array:
        """One output as a flat vector, or many of one form as rows. It may be `values` itself."""
        if isinstance(form, Block) and not form.axes and not np.isfinite(values).any():
            return np.full((*values.shape[:-1], self.size), np.nan)  # a lone NaN is a failure
        if form is not self._last_form and form != self._last_form:  # most models keep to one
            found = self.match("an earlier run", name, form)
            in_place = form.size == self.size and np.array_equal(found, np.arange(self.size))
            self._found = None if in_place else found
        self._last_form = form
        if self._found is None:
            return values
        aligned = values.take(self._found, axis=-1, mode="clip")
        if self.gaps:
            aligned[..., self._found < 0] = np.nan
        return aligned

    def align_rows(self, name: str, form: Form, values: Array, members: int) -> Array:
        """The outputs of all members, as (members, size). They may share memory with `values`."""
        if form is plain((members, self.size)):  # the usual case, kept fast
            return values.reshape(members, self.size)
        known = self.members if is_labelled(self.members) else Axis(members)
        if isinstance(form, Group) and form.kind == "list" and len(form.parts) == members:
            rows = np.empty((members, self.size))
            for i, row in enumerate(np.split(values, form.starts[1:-1])):
                rows[i] = self.align(f"{name}[{i}]", form.parts[i], row)
            return rows[member_order(name, listed_rows(form, values), known)]
        one, rows = unstack(name, form, values, known, self.form)
        return self.align(f"each member of {name}", one, rows)

    @cached_property
    def _stored_form(self) -> dict[str, np.ndarray]:
        from eki_toolbox.data.stored_forms import encode  # pandas is slow to load

        return {} if self.form == plain((self.size,)) else {"form": encode(self.form)}

    def state(self) -> dict[str, Any]:
        """Arrays, from which `restore` makes the same data."""
        from eki_toolbox.data.stored_forms import encode

        cov: Any = self.noise_cov
        state = {"y": self.values, "noise_cov": cov.data if is_sparse(cov) else cov}
        if is_sparse(cov):
            state |= {"noise_columns": cov.indices, "noise_starts": cov.indptr}
        if self.lent or is_labelled(self.members):
            forms = self.lent | {"ensemble": Block("array", (self.members,))}
            state["labels"] = encode(Group("dict", keys_of(forms), tuple(forms.values())))
        return state | self._stored_form

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        """The data that gave this `state`."""
        from eki_toolbox.data.stored_forms import decode

        y, cov = state["y"], state["noise_cov"]
        form = decode(state["form"]) if "form" in state else plain(y.shape)
        if "noise_starts" in state:
            from scipy.sparse import csr_array

            starts = state["noise_starts"]
            cov = csr_array((cov, state["noise_columns"], starts), (len(starts) - 1,) * 2)
        data = cls(form, y, Noise(cov, float(np.finfo(float).eps)))
        if "labels" in state:
            group: Any = decode(state["labels"])
            data.lent = dict(zip(group.axis.labels, group.parts, strict=True))
            (data.members,) = axes_of(data.lent.pop("ensemble"))
        return data
