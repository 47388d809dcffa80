"""Scoring a race: how many iterations a scheme needs to reach a level of the cost."""

import numpy as np
import xarray as xr

from eki_replication import legacy
from eki_replication.evidence.curves import first_below, log_cost, true_from

_WILDEST = 1e6  # a larger ratio counts as this, or one run gone astray would decide a mean
_OLDER = "TOLERANCE at_noise_level best_in_hindsight by_scheme count fit_columns score_fits"
__getattr__ = legacy.forwarded("races", *_OLDER.split())


def first_at_level(curves: xr.DataArray, level: xr.DataArray) -> xr.DataArray:
    """The first iteration at which each curve is at or below `level`. Infinity if never."""
    return xr.apply_ufunc(first_below, curves, level, input_core_dims=[["iteration"], []])


def mean_curve(data: xr.Dataset) -> xr.DataArray:
    """The mean of ln 2J over all trials that were run. It ends where one of them diverges."""
    ran = data["status"] != "not run"
    return log_cost(data).where(ran, 0).sum("trial", skipna=False) / ran.sum("trial")


def iterations_needed(data: xr.Dataset, level: xr.DataArray) -> xr.DataArray:
    """The first iteration at which the mean curve is at or below `level`. Infinity if never."""
    return first_at_level(mean_curve(data), level)


def iterations_to_stay(data: xr.Dataset, level: xr.DataArray) -> xr.DataArray:
    """The iteration from which the mean curve stays at or below `level`. Infinity if none."""
    return xr.apply_ufunc(true_from, mean_curve(data) <= level, input_core_dims=[["iteration"]])


def ours_needs(data: xr.Dataset) -> xr.DataArray:
    """The iteration from which our momentum stays below the cost at which the paper's ends."""
    level = mean_curve(data.sel(momentum="recursive", drop=True)).isel(iteration=-1, drop=True)
    return iterations_to_stay(data.sel(momentum="auto", drop=True), level)


def times_fewer_runs(data: xr.Dataset, end: int | None = None) -> float:
    """How many times fewer model runs that is than the paper's, in the geometric mean of panels.

    With `end`, it is as if every run had stopped after so many iterations.
    """
    data = data.isel(iteration=slice(end))
    return data.sizes["iteration"] / float(np.exp(np.log(ours_needs(data).values).mean()))


def gain(counts: xr.DataArray, reference: int) -> str:
    """How many times fewer than `reference` these iterations are, in the geometric mean."""
    if missed := int(np.isinf(counts).sum()):
        return f"{missed} not reached"
    return f"{reference / np.exp(np.log(counts.values).mean()):.1f}× fewer"


def against_plain(data: xr.Dataset, variable: str) -> xr.Dataset:
    """The geometric mean of `variable` with each momentum, divided by that without, in pairs.

    `ratio` times or divided by `margin` is roughly its 95% interval. Only the trials in which no
    momentum diverged count, so show `curves.trouble(data)` beside it.
    """
    values = data[variable].isel(iteration=-1, drop=True, missing_dims="ignore")
    values = values.where((data["status"] == "ok").all("momentum") & np.isfinite(values))
    logs: xr.DataArray = xr.apply_ufunc(np.log, values.clip(min=1e-30))
    logs = (logs - logs.sel(momentum="none", drop=True)).drop_sel(momentum="none")
    logs = logs.clip(-np.log(_WILDEST), np.log(_WILDEST))
    over = [dim for dim in logs.dims if dim != "momentum"]
    pairs = logs.count(over)
    mean = logs.sum(over) / pairs.where(pairs > 0)
    variance = ((logs - mean) ** 2).sum(over) / (pairs - 1).where(pairs > 1)
    return xr.Dataset({"ratio": np.exp(mean), "margin": np.exp(2 * (variance / pairs) ** 0.5)})
