"""Sizes that go beside the verdicts: the model runs saved, and the error of the prior."""

import numpy as np
import xarray as xr

from eki.problems.problem import Problem
from eki_replication import legacy
from eki_replication.evidence.claims.paired import log_ratio, panels
from eki_replication.evidence.curves import log_cost, true_from
from eki_replication.evidence.verdicts import (
    OURS,
    Claim,
    Interval,
    bootstrap_interval,
)


def iterations_needed(panel: xr.Dataset) -> Interval:
    """From when on the accelerated mean curve stays below the level at which the plain one ends."""
    cost = log_cost(panel).transpose("trial", "momentum", "iteration").values
    return bootstrap_interval(cost, lambda m: true_from(m[:, 1] <= m[:, 0, -1:]))


def runs_needed(panel: xr.Dataset) -> Interval:
    """The model runs of those iterations, as a share of the plain method's. Both are counted."""
    plain, momentum = panel["runs"].mean("trial").values[:2]
    per_iteration = momentum / panel.sizes["iteration"]
    return Interval(*(needed * per_iteration / plain for needed in iterations_needed(panel)))


def fewer_runs(data: xr.Dataset) -> list[Claim]:
    """For each panel, the share of the model runs with which momentum does what plain runs do."""
    claims = []
    for case, panel in panels(data):
        needed = runs_needed(panel)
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
    return {case: 1 - runs_needed(panel).estimate for case, panel in panels(data)}


def prior_distance(problem: Problem) -> float:
    """How far the prior's mean is from the truth: the error of not looking at the data."""
    return float(np.linalg.norm(problem.prior_mean - problem.truth))


__getattr__ = legacy.forwarded("tables", "gap_between_families")
