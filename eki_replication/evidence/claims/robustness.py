"""Verdicts from larger samples than the paper's, and from other truths."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from eki.checks import Array
from eki_replication import legacy
from eki_replication.evidence.claims import appendices, comparison
from eki_replication.evidence.claims.paired import FIRST_FEW, log_ratio, panels
from eki_replication.evidence.verdicts import OURS, Claim, mean_below


def _panel(data: xr.Dataset) -> list[Claim]:
    return [
        *comparison.ends_lower(data),
        *comparison.falls_faster(data),
        *comparison.in_every_experiment(data),
        *comparison.closer_to_truth(data),
    ]


def larger_samples(parts: Mapping[str, xr.Dataset]) -> list[Claim]:
    """The claims that notebook 10 takes up again, from the parts of its result."""
    sizes, schedules = parts["sizes"], parts["schedules"]
    whole, last = (
        np.log(cost.loc["recursive"].values / cost.loc["original"].values)
        for cost in (schedules["mean_cost"], schedules["last_cost"])
    )
    return [
        *_panel(parts["sine"]),
        *_panel(parts["darcy"]),
        *comparison.helps_early(parts["start"]),
        *comparison.in_every_experiment(sizes),
        *appendices.consistently_better(parts["onset"], 3, FIRST_FEW),
        *appendices.recursive_against_original(whole, last),
        *appendices.both_sizes(sizes),
        *appendices.spread(sizes),
        appendices.overlap(parts["overlap"]),
        appendices.where_closest(parts["steps"]),
    ]


def _extends(larger: Claim, claim: Claim) -> bool:
    start = larger.sample[: len(claim.sample)]
    return len(start) == len(claim.sample) and np.allclose(start, claim.sample, 0, 1e-3)


def settled(claims: Iterable[Claim], larger: Iterable[Claim]) -> list[Claim]:
    """Each claim from its larger sample, whichever way that goes.

    The sample has to begin with the same trials, so a changed run keeps its own verdicts.
    """
    again = {(claim.statement, claim.case): claim for claim in larger}
    pairs = ((again.get((claim.statement, claim.case), claim), claim) for claim in claims)
    return [new if _extends(new, old) else old for new, old in pairs]


def with_strays_marked(data: xr.Dataset) -> xr.Dataset:
    """Count a trial as diverged if its cost, once below its first after iteration 10, regains it.

    From there its course can be chaotic, so that rounding decides whether it overflows. None of
    its numbers are kept.
    """
    rise = data["cost"].sel(iteration=slice(11, None)) - data["cost"].isel(iteration=0, drop=True)
    stray = ((rise > 0) & ((rise < 0).cumsum("iteration") > 0)).any("iteration")
    gone = {
        "cost": np.nan,
        "distance": np.nan,
        "runs": 0,
        "failed_members": 0,
        "status": "diverged",
    }
    return xr.Dataset({name: data[name].where(~stray, value) for name, value in gone.items()})


def gains_by_truth(data: xr.Dataset) -> dict[str, list[Array]]:
    """By panel and then by truth, the paper's first: each trial's log ratio of last costs."""
    gains: dict[str, list[Array]] = {}
    for truth in np.sort(data["truth"].values):
        for case, panel in panels(data.sel(truth=truth)):
            gains.setdefault(case, []).append(log_ratio(panel, "last_cost"))
    return gains


def other_truths(data: xr.Dataset) -> list[Claim]:
    """Each truth gives one number, the mean over its trials. The paper's truth is left out."""
    statement = "Momentum ends lower on other truths too"
    claims = []
    for case, (_paper, *others) in gains_by_truth(data).items():
        means = np.array([trials.mean() for trials in others])
        claim = mean_below(statement, OURS, case, comparison.ENDS, means)
        claims.append(claim._replace(size=f"{len(others[0])} on each of {len(others)} truths"))
    return claims


__getattr__ = legacy.forwarded("tables", "changes", "variation")
