"""How an earlier notebook 08 scored its races."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from eki_replication.evidence.race import first_at_level, iterations_needed, mean_curve

TOLERANCE = 0.1  # in 2J: a tenth of what one standard deviation in one parameter adds


def by_scheme(data: xr.Dataset) -> dict[str, xr.Dataset]:
    return {str(label): data.sel(scheme=label, drop=True) for label in data["scheme"].values}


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
    runs = first_at_level(fits["cost"], level) * batch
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
    stop = first_at_level(2 * data["cost"], outputs)
    return data["distance"].isel(
        iteration=(stop - 2).clip(0, data.sizes["iteration"] - 1).astype(int)
    )


def count(value: Any) -> str:
    """A number of iterations or runs, for a table."""
    return f"{np.ceil(value):.0f}" if np.isfinite(value) else "not reached"
