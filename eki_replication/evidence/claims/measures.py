"""Sizes that go beside the verdicts: model runs saved, distances, and when curves cross."""

import numpy as np
import xarray as xr

from eki.problems.problem import Problem
from eki_replication.evidence.claims.appendices import with_larger_steps
from eki_replication.evidence.claims.paired import log_ratio, panels
from eki_replication.evidence.curves import log_cost, true_from
from eki_replication.evidence.tables import Table
from eki_replication.evidence.verdicts import (
    OURS,
    Claim,
    Interval,
    bootstrap_interval,
    mean_interval,
)


def _iterations_needed(panel: xr.Dataset) -> Interval:
    """From when on the accelerated mean curve stays below the level at which the plain one ends."""
    cost = log_cost(panel).transpose("trial", "momentum", "iteration").values
    return bootstrap_interval(cost, lambda m: true_from(m[:, 1] <= m[:, 0, -1:]))


def _runs_needed(panel: xr.Dataset) -> Interval:
    """The model runs of those iterations, as a share of the plain method's. Both are counted."""
    plain, momentum = panel["runs"].mean("trial").values[:2]
    per_iteration = momentum / panel.sizes["iteration"]
    return Interval(*(needed * per_iteration / plain for needed in _iterations_needed(panel)))


def fewer_runs(data: xr.Dataset) -> list[Claim]:
    """For each panel, the share of the model runs with which momentum does what plain runs do."""
    claims = []
    for case, panel in panels(data):
        needed = _runs_needed(panel)
        claim = Claim(
            statement="At the same Δt, momentum reaches the plain run's last cost in fewer runs",
            case=case,
            statistic="a ratio of model runs. We count them until the cost with momentum stays "
            "below the plain method's last cost. We divide that count by the plain method's total",
            interval=needed,
            verdict=needed.below(1),
            form=".2f",
            source=OURS,
            sample=tuple(log_ratio(panel, "last_cost")),
            logarithmic=False,
        )
        claims.append(claim)
    return claims


def shares_saved(data: xr.Dataset) -> dict[str, float]:
    """For each panel, the share of the plain method's model runs that momentum spares."""
    return {case: 1 - _runs_needed(panel).estimate for case, panel in panels(data)}


def runs_saved(data: xr.Dataset) -> Table:
    """The model runs that momentum spares in getting for good to where the plain method ends."""
    rows = []
    for case, panel in panels(data):
        needed = _runs_needed(panel)
        plain = int(panel["runs"].sel(momentum="none").max())
        share = Interval(1 - needed.estimate, 1 - needed.high, 1 - needed.low)
        saved = Interval(*(plain * each for each in share))
        rows.append(
            {
                "case": case,
                "plain's model runs": f"{plain:,}",
                "iterations that momentum needs": _iterations_needed(panel).text(".0f"),
                "model runs saved [95% interval]": saved.text(",.0f", "none"),
                "share saved": Interval(share.estimate).text(".0%", "none"),
            }
        )
    return Table(rows)


def prior_distance(problem: Problem) -> float:
    """How far the prior's mean is from the truth: the error of not looking at the data."""
    return float(np.linalg.norm(problem.prior_mean - problem.truth))


def distances(data: xr.Dataset, problems: dict[str, Problem]) -> Table:
    """The last estimate's mean distance from the truth, beside that of the prior's mean.

    `problems` has each problem of `data` by name, or the only one if `data` does not name it.
    """
    rows = []
    for case, panel in panels(data):
        name = panel["problem"].item() if "problem" in panel.coords else next(iter(problems))
        prior = prior_distance(problems[name])
        last = panel["distance"].isel(iteration=-1).transpose("momentum", "trial").values
        means = dict(zip(["plain", "momentum"], map(mean_interval, last), strict=True))
        form = ".1f" if prior > 2 else ".2f"
        worse = [label for label, mean in means.items() if mean.estimate > prior]
        rows.append(
            {"case": case, "the prior's mean": f"{prior:{form}}"}
            | {f"{label} [95% interval]": mean.text(form) for label, mean in means.items()}
            | {"further than the prior's mean": " and ".join(worse)}
        )
    return Table(rows)


def gap_between_families(data: xr.Dataset) -> np.ndarray:
    """At each iteration, the worst accelerated mean curve over Δt minus the best plain one."""
    mean = log_cost(data).mean("trial", skipna=False)
    worst = mean.isel(momentum=1).max("dt", skipna=False)
    return (worst - mean.sel(momentum="none").min("dt", skipna=False)).values


def crossover(data: xr.Dataset, large: xr.Dataset) -> Table:
    """For each range of Δt, from when on the worst accelerated curve is below the best plain."""
    rows = []
    for each in with_larger_steps(data, large):
        gap = gap_between_families(each)
        rows.append(
            {
                "Δt": ", ".join(f"{dt:g}" for dt in each["dt"].values),
                "true from iteration": Interval(float(true_from(gap < 0))).text(".0f"),
                "gap in mean ln 2J at the end": Interval(gap[-1]).text(),
            }
        )
    return Table(rows)
