"""What depends on the time steps of the authors' scripts, from the parts of notebook 10's result.

The part "rival" holds short plain runs whose Δt is a `factor` times the paper's. Its `target` is
the last cost of the same trial with momentum, at the paper's Δt. The part "shorter" holds the
ends of EKI's runs on Darcy for each `dt`, and the `prior_distance` from the truth.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from eki.checks import Array
from eki_replication.evidence.claims.paired import logarithm, panels
from eki_replication.evidence.curves import log_cost, true_from
from eki_replication.evidence.verdicts import OURS, Claim, mean_below


def best_step(longer: xr.Dataset, paper: xr.Dataset) -> xr.Dataset:
    """Each panel's plain runs with the step that ends lowest. One with a diverged trial comes last.

    `longer` is a sweep over `factor`, and `paper` has the same trials at the paper's Δt, which
    compete as factor 1. So a step that does harm is never kept. Its runs amplify rounding errors,
    and would differ from one CPU to another.
    """
    longer = longer[["cost", "status", "failed_members"]].drop_sel(factor=1, errors="ignore")
    own = paper[list(longer)].reindex_like(longer).expand_dims(factor=[1.0])
    ran = (longer["status"] != "not run").any("factor")
    own = own.assign(cost=own["cost"].where(ran), status=own["status"].where(ran, "not run"))
    rivals = xr.concat([longer, own], "factor")
    last = log_cost(rivals).sel(momentum="none", drop=True).isel(iteration=-1, drop=True)
    diverged = (rivals["status"] == "diverged").any(["momentum", "trial"])
    means = last.mean("trial").where(~diverged, np.inf)
    return rivals.isel(factor=means.argmin("factor")).reset_coords("factor")


def _against_target(panel: xr.Dataset) -> Array:
    """ln (plain cost / target), by trial and iteration."""
    return np.log((panel["cost"].sel(momentum="none") / panel["target"]).values)


def iterations_to_match(rival: xr.Dataset) -> dict[str, float]:
    """For each panel, the iteration from which the plain mean curve stays below momentum's end.

    It is infinite where the short run does not get there.
    """
    return {
        case: float(true_from(_against_target(panel).mean(axis=0) <= 0))
        for case, panel in panels(rival)
    }


def longer_step_wins(rival: xr.Dataset) -> list[Claim]:
    """For each panel, the end of the short plain run against momentum's at the paper's Δt."""
    iterations = rival.sizes["iteration"]
    statement = f"With a well-chosen Δt, {iterations} plain iterations beat a run with momentum"
    statistic = (
        "the last cost of the short plain run, divided by the last cost with momentum in Figure 1. "
        "So here a ratio below 1 is a win for the plain run. That run tries the paper's Δt and "
        "multiples of it, and each case names the multiple that did best"
    )
    claims = []
    for case, panel in panels(rival):
        label = f"{case}, Δt × {float(panel['factor']):g}"
        claims.append(mean_below(statement, OURS, label, statistic, _against_target(panel)[:, -1]))
    return claims


def nearer_than_prior(shorter: xr.Dataset) -> list[Claim]:
    """For each Δt, whether EKI on Darcy ends nearer to the truth than it started."""
    statement = "On Darcy, EKI ends nearer to the true parameters than the prior's mean is"
    statistic = "the last distance from the truth, divided by the distance of the prior's mean"
    ratios = logarithm(shorter["last_distance"] / shorter["prior_distance"])
    return [
        mean_below(statement, OURS, f"Δt = {dt:g}, {name}", statistic, sample)
        for dt in shorter["dt"].values
        for name, sample in zip(["plain", "momentum"], ratios.sel(dt=dt).values, strict=True)
    ]


def everything(parts: Mapping[str, xr.Dataset]) -> list[Claim]:
    """The claims of these two parts. Results from before they existed have none."""
    if "rival" not in parts:
        return []
    return longer_step_wins(parts["rival"]) + nearer_than_prior(parts["shorter"])
