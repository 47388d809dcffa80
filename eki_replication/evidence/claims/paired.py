"""From a sweep to its panels, and from a panel to one number per trial."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr

from eki.checks import Array
from eki_replication.evidence.curves import TITLES, log_cost

FIRST_FEW = 5  # the last of "the first few iterations"


def panels(data: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each panel's name and data, with only the trials that were run."""
    dims = [dim for dim in data["status"].dims if dim not in ("momentum", "trial")]
    for labels in product(*(data[dim].values for dim in dims)):
        panel = data.sel(dict(zip(dims, labels, strict=True)))
        ran = (panel["status"] != "not run").all("momentum").values
        if ran.any():
            title = " ".join(TITLES[x] for x in labels if x in TITLES)
            others = [_name(dim, x) for dim, x in zip(dims, labels, strict=True) if x not in TITLES]
            yield ", ".join(filter(None, [title, *others])), panel.isel(trial=ran)


def _name(dim: object, label: object) -> str:
    forms: dict[object, str] = {"members": "{} members", "dt": "Δt = {:g}"}
    return label if isinstance(label, str) else forms.get(dim, "{}").format(label)


def logarithm(values: xr.DataArray) -> xr.DataArray:
    """The natural logarithm, with the same labels."""
    return values.copy(data=np.log(values.values))


def difference(values: xr.DataArray) -> Array:
    """With momentum minus without, for each trial."""
    return (values.isel(momentum=1) - values.sel(momentum="none")).values


def first_moved(data: xr.Dataset) -> int:
    """The first iteration whose cost momentum can change. The schedules have λ₁ = 0."""
    return 3 if data["momentum"].values[1] in ("original", "recursive", "auto") else 2


def over(values: Array, first: int, last: int) -> Array:
    """The average along the last axis over iterations first to last. NaN if it lacks some."""
    if not 1 <= first <= last <= values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    return values[..., first - 1 : last].mean(axis=-1)


def digest(data: xr.Dataset) -> xr.Dataset:
    """A sweep with each curve cut down to what the general claims read. A digest stays as it is.

    `early_cost` and `mean_cost` are geometric means of J from the first iteration that momentum
    can change, up to the fifth and up to the last.
    """
    if "last_cost" in data:
        return data
    cost, brief = log_cost(data), data[["status", "runs", "failed_members"]]
    ends = {"early_cost": FIRST_FEW, "mean_cost": data.sizes["iteration"]}
    for name, last in ends.items():
        brief[name] = cost.dims[:-1], np.exp(over(cost.values, first_moved(data), last)) / 2
    brief["last_cost"] = np.exp(cost.isel(iteration=-1, drop=True)) / 2
    if "distance" in data:
        brief["last_distance"] = data["distance"].isel(iteration=-1, drop=True)
    return brief


def log_ratio(panel: xr.Dataset, name: str) -> Array:
    """For each trial, ln (with momentum / without) of one variable of the digest."""
    return difference(logarithm(digest(panel)[name]))


log_gain = log_ratio  # as the released notebook 10 calls it
