"""What section 3.3 says of Figure 1 and of all the experiments, and our questions about them."""

import numpy as np
import xarray as xr

from eki_replication.evidence.claims.paired import (
    FIRST_FEW,
    difference,
    first_moved,
    log_ratio,
    logarithm,
    panels,
)
from eki_replication.evidence.curves import log_cost
from eki_replication.evidence.verdicts import (
    OURS,
    Claim,
    mean_above,
    mean_at_most,
    mean_below,
    share_interval,
)

_RESULTS = "§3.3"
_MOST = 0.5  # of the trials
ENDS = "the last cost with momentum, divided by the last cost without"


def ends_lower(
    data: xr.Dataset, statement: str = "Momentum ends at a lower cost", source: str = _RESULTS
) -> list[Claim]:
    """For each panel, the ratio of the last costs."""
    return [
        mean_below(statement, source, case, ENDS, log_ratio(panel, "last_cost"))
        for case, panel in panels(data)
    ]


def falls_faster(data: xr.Dataset) -> list[Claim]:
    """For each panel, the ratio of the costs over the whole run."""
    statement = "Momentum lowers the cost faster"
    statistic = "the cost with momentum divided by the cost without, averaged over the whole run"
    return [
        mean_below(statement, _RESULTS, case, statistic, log_ratio(panel, "mean_cost"))
        for case, panel in panels(data)
    ]


def helps_early(data: xr.Dataset) -> list[Claim]:
    """For each panel, the ratio of the costs in the first iterations that momentum can change."""
    statement = "Momentum helps in the first few iterations"
    statistic = (
        "the cost with momentum divided by the cost without, "
        f"averaged over iterations {first_moved(data)} to {FIRST_FEW}"
    )
    return [
        mean_below(statement, _RESULTS, case, statistic, log_ratio(panel, "early_cost"))
        for case, panel in panels(data)
    ]


def no_worse(data: xr.Dataset) -> list[Claim]:
    """As `ends_lower`, except that a tie confirms the claim."""
    statement = "Momentum does at least as well as no momentum"
    return [
        mean_at_most(statement, _RESULTS, case, ENDS, log_ratio(panel, "last_cost"))
        for case, panel in panels(data)
    ]


def wins_most(data: xr.Dataset) -> list[Claim]:
    """For each panel, the share of the trials that momentum wins."""
    claims = []
    for case, panel in panels(data):
        last = log_ratio(panel, "last_cost")
        won = share_interval(last)
        claim = Claim(
            statement="Momentum helps in most single trials",
            case=case,
            statistic="the share of trials in which momentum ends at the lower cost",
            interval=won,
            verdict=won.above(_MOST),
            form=".0%",
            source=_RESULTS,
            sample=tuple(last),
            logarithmic=False,
        )
        claims.append(claim)
    return claims


def in_every_experiment(data: xr.Dataset) -> list[Claim]:
    """The three claims that the paper makes of all its experiments, the appendices' included."""
    return no_worse(data) + helps_early(data) + wins_most(data)


def no_more_runs(data: xr.Dataset) -> list[Claim]:
    """For each panel, the ratio of the calls that the model itself counted in each trial.

    A scheme that also ran the model on the ensemble before its nudge would have a ratio of 2.
    """
    statement = "Momentum needs no more model runs for the same number of iterations"
    statistic = "the calls that the model counted with momentum, divided by the calls without"
    claims = []
    for case, panel in panels(data):
        calls = panel["runs"].where(panel["status"] == "ok")
        extra = difference(logarithm(calls))
        claims.append(mean_at_most(statement, "§4", case, statistic, extra))
    return claims


def _bumps(case: str, panel: xr.Dataset) -> Claim:
    first = min(first_moved(panel), panel.sizes["iteration"])
    late = log_cost(panel).sel(iteration=slice(first, None))
    rise = (late - np.minimum.accumulate(late.values, axis=-1)).max("iteration", skipna=False)
    statement = "In some cases, such as UKI's, momentum gives the cost bumps"
    statistic = (
        "the largest bump with momentum, divided by the largest without. A bump is the factor by "
        f"which the cost rises above an earlier low. We look from iteration {first} on. If neither "
        "run has a bump, the effect is exactly 1, which contradicts the claim for that case"
    )
    return mean_above(statement, _RESULTS, case, statistic, difference(rise))._replace(some=True)


def main_comparison(data: xr.Dataset) -> list[Claim]:
    """All that the paper claims of Figure 1."""
    claims = ends_lower(data) + falls_faster(data) + in_every_experiment(data) + no_more_runs(data)
    return claims + [_bumps(case, panel) for case, panel in panels(data)]


def closer_to_truth(data: xr.Dataset) -> list[Claim]:
    """Not a claim of the paper's, but what a lower cost is wanted for."""
    statement = "Momentum ends closer to the true parameters"
    statistic = "the last distance from the truth with momentum, divided by the distance without"
    return [
        mean_below(statement, OURS, case, statistic, log_ratio(panel, "last_distance"))
        for case, panel in panels(data)
    ]


def as_printed(data: xr.Dataset) -> list[Claim]:
    """`ends_lower` for the settings in the paper's text."""
    statement = "Momentum also ends lower with the settings as printed in the paper"
    statistic = (
        f"{ENDS}. With the printed settings, Darcy's first step raises the cost enormously, "
        "so there we shorten Δt"
    )
    return [claim._replace(statistic=statistic) for claim in ends_lower(data, statement, OURS)]
