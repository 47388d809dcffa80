"""Scoring a race: how many iterations a scheme needs to reach a level of the cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from eki_replication.evidence.curves import first_below, log_cost, true_from

TOLERANCE = 0.1  # in 2J: a tenth of what one standard deviation in one parameter adds
_WILDEST = 1e6  # a larger ratio counts as this, or one run gone astray would decide a mean


def _first_below(curves: xr.DataArray, level: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(first_below, curves, level, input_core_dims=[["iteration"], []])


def by_scheme(data: xr.Dataset) -> dict[str, xr.Dataset]:
    return {str(label): data.sel(scheme=label, drop=True) for label in data["scheme"].values}


def mean_curve(data: xr.Dataset) -> xr.DataArray:
    """The mean of ln 2J over all trials that were run. It ends where one of them diverges."""
    ran = data["status"] != "not run"
    return log_cost(data).where(ran, 0).sum("trial", skipna=False) / ran.sum("trial")


def iterations_needed(data: xr.Dataset, level: xr.DataArray) -> xr.DataArray:
    """The first iteration at which the mean curve is at or below `level`. Infinity if never."""
    return _first_below(mean_curve(data), level)


def iterations_to_stay(data: xr.Dataset, level: xr.DataArray) -> xr.DataArray:
    """The iteration from which the mean curve stays at or below `level`. Infinity if none."""
    return xr.apply_ufunc(true_from, mean_curve(data) <= level, input_core_dims=[["iteration"]])


def ours_needs(data: xr.Dataset) -> xr.DataArray:
    """The iteration from which our momentum stays below the cost at which the paper's ends."""
    level = mean_curve(data.sel(momentum="recursive", drop=True)).isel(iteration=-1, drop=True)
    return iterations_to_stay(data.sel(momentum="auto", drop=True), level)


def times_fewer_runs(data: xr.Dataset) -> float:
    """How many times fewer model runs that is than the paper's, in the geometric mean of panels."""
    return data.sizes["iteration"] / float(np.exp(np.log(ours_needs(data).values).mean()))


def best_in_hindsight(data: xr.Dataset, level: xr.DataArray, dim: str) -> xr.Dataset:
    """For each panel, the choice along `dim` that reaches the level first, or else ends lowest."""
    final = mean_curve(data).isel(iteration=-1, drop=True).fillna(1e3).clip(max=1e3)
    score = iterations_needed(data, level).clip(max=1e6) + final / 1e4
    return data.isel({dim: score.argmin(dim)})


def score_fits(fits: xr.Dataset, members: Mapping[str, int]) -> xr.Dataset:
    """Measure curve fits against their scheme "optimum".

    `solved` says whether the last estimate is at the optimum, and `runs` is how many model runs,
    in whole iterations, it took the cost to get there. That is infinity if it never did.
    """
    level = fits["final_cost"].sel(scheme="optimum", drop=True) + TOLERANCE / 2
    fits = fits.drop_sel(scheme="optimum")
    batch = xr.DataArray(list(members.values()), {"curve": list(members)})
    runs = _first_below(fits["cost"], level) * batch
    return fits[["status", "failed_members"]].assign(solved=fits["final_cost"] < level, runs=runs)


def fit_columns(scores: xr.Dataset) -> dict[str, str]:
    """One scheme's scores, for a table."""
    runs = scores["runs"].values[scores["solved"].values]
    return {
        "curve fits solved": f"{scores['solved'].mean():.0%}",
        "median model runs, if solved": count(np.median(runs)) if len(runs) else "",
        "fits with failed members": f"{(scores['failed_members'] > 0).mean():.0%}",
    }


def at_noise_level(data: xr.Dataset, outputs: xr.DataArray) -> xr.DataArray:
    """Each trial's distance from the truth just before its 2J fell to the number of outputs.

    A trial that never got there gives its last distance.
    """
    stop = _first_below(2 * data["cost"], outputs)
    return data["distance"].isel(
        iteration=(stop - 2).clip(0, data.sizes["iteration"] - 1).astype(int)
    )


def gain(counts: xr.DataArray, reference: int) -> str:
    """How many times fewer than `reference` these iterations are, in the geometric mean."""
    if missed := int(np.isinf(counts).sum()):
        return f"{missed} not reached"
    return f"{reference / np.exp(np.log(counts.values).mean()):.1f}× fewer"


def count(value: Any) -> str:
    """A number of iterations or runs, for a table."""
    return f"{np.ceil(value):.0f}" if np.isfinite(value) else "not reached"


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
