"""A user's data and noise: of any form, with labels and gaps."""

from collections.abc import Mapping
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
    Block,
    Form,
    Group,
    entries,
    leaves,
    plain,
    read_whole,
)
from eki_toolbox.data.labels import Positions, with_labels
from eki_toolbox.data.matching import positions, reordering
from eki_toolbox.data.stacks import listed_labels, member_order, unstack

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


class Data(Observations):
    """`y` and `noise_cov` cover the observed entries only. Outputs have all `size` entries.

    An output is a flat vector in the order of `form`, and `observed` is False at its gaps.
    """

    def __init__(self, form: Form, values: Array, noise: Noise, lent: Form | None = None) -> None:
        self.form, self.observed, self.noise_eps = form, ~np.isnan(values), noise.eps
        self._sparse_root = SparseRoot(noise.cov) if is_sparse(noise.cov) else None
        super().__init__(values[self.observed], 1.0 if self._sparse_root else noise.cov)
        if self._sparse_root:
            self.noise_cov = noise.cov
        self.size = len(values)
        self.gaps = self.size - len(self.y)
        self._last_form = lent  # of an output. At first, y's with any labels that the noise lends
        self._found: Positions | None = None  # y's entries in that form, if they are out of place
        self._warned = False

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
        lent = with_labels(form, noise.axes) if isinstance(form, Block) else form
        if form.kind == "array":  # it goes by position with its noise, and so has its labels
            form = lent

        def name(rows: np.ndarray) -> str:
            return entries("y", form, np.flatnonzero(observed)[rows])

        cov = checked_covariance(noise.cov, noise.eps, name)
        if len(gaps := np.flatnonzero(~observed)):
            checks.warn(
                f"{len(gaps)} of {len(values)} observations are missing, and are left out: "
                f"{entries('y', form, gaps)}"
            )
        return cls(form, values, noise._replace(cov=cov), None if lent == form else lent)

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

    def _warn_once(self, message: str) -> None:
        if not self._warned:
            checks.warn(message)
            self._warned = True

    def _match(self, name: str, form: Form) -> None:
        found = positions(self.form, form, ("y", name), self.observed, warn=self._warn_once)
        in_place = form.size == self.size and np.array_equal(found, np.arange(self.size))
        if in_place and self._last_form and self._found is None and not self._warned:
            moved = reordering(self._last_form, form)
            if moved is not None and not np.array_equal(moved, found):
                self._warn_once(
                    f"the labels of {name} have changed their order from that of noise_cov or an "
                    "earlier run. They are paired with y by position, because y lacks them. "
                    "Give y the same labels"
                )
        self._found = None if in_place else found

    def align(self, name: str, form: Form, values: Array) -> Array:
        """One output as a flat vector, or many of one form as rows. It may be `values` itself."""
        if isinstance(form, Block) and not form.axes and not np.isfinite(values).any():
            return np.full((*values.shape[:-1], self.size), np.nan)  # a lone NaN is a failure
        if form is not self._last_form and form != self._last_form:  # most models keep to one
            self._match(name, form)
        self._last_form, found = form, self._found
        if found is None:
            return values
        aligned = values.take(found, axis=-1, mode="clip")
        if self.gaps:
            aligned[..., found < 0] = np.nan
        return aligned

    def align_rows(self, name: str, form: Form, values: Array, members: int) -> Array:
        """The outputs of all members, as (members, size). They may share memory with `values`."""
        if form is plain((members, self.size)):  # the usual case, kept fast
            return values.reshape(members, self.size)
        if isinstance(form, Group) and form.kind == "list" and len(form.parts) == members:
            rows = np.empty((members, self.size))
            for i, row in enumerate(np.split(values, form.starts[1:-1])):
                rows[i] = self.align(f"{name}[{i}]", form.parts[i], row)
            return rows[member_order(name, listed_labels(form, values))]
        one, rows = unstack(name, form, values, members, self.form)
        return self.align(f"each member of {name}", one, rows)

    @cached_property
    def _stored_form(self) -> dict[str, np.ndarray]:
        if self.form == plain((self.size,)):
            return {}
        from eki_toolbox.data.stored_forms import encode  # pandas is slow to load

        return {"form": encode(self.form)}

    def state(self) -> dict[str, Any]:
        """Arrays, from which `restore` makes the same data."""
        cov: Any = self.noise_cov
        state = {"y": self.values, "noise_cov": cov.data if is_sparse(cov) else cov}
        if is_sparse(cov):
            state |= {"noise_columns": cov.indices, "noise_starts": cov.indptr}
        return state | self._stored_form

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        """The data that gave this `state`."""
        from eki_toolbox.data.stored_forms import decode  # pandas is slow to load

        y, cov = state["y"], state["noise_cov"]
        form = decode(state["form"]) if "form" in state else plain(y.shape)
        if "noise_starts" in state:
            from scipy.sparse import csr_array

            starts = state["noise_starts"]
            cov = csr_array((cov, state["noise_columns"], starts), (len(starts) - 1,) * 2)
        return cls(form, y, Noise(cov, float(np.finfo(float).eps)))
