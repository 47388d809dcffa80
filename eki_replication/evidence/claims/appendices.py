"""What Appendices B and D say of Figures B.2, D.3 and D.4."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from eki.checks import Array
from eki_replication.evidence.claims.comparison import ENDS, ends_lower
from eki_replication.evidence.claims.paired import FIRST_FEW, digest, first_moved, over
from eki_replication.evidence.curves import log_cost
from eki_replication.evidence.verdicts import (
    OURS,
    Claim,
    Interval,
    bootstrap_interval,
    mean_above,
    mean_below,
    spread_ratio_interval,
)

_B, _D = "App. B", "App. D"
_DYNAMIC = "original", "recursive"
_FAR = -1.0  # in ln 2J: "far lower" is a cost at least 2.7 times lower
_RIBBON = 10  # trials in Figure D.3's ribbons
CLOSE = 11, 15  # the iterations at which Figure D.4's two families of curves are nearest


def _curves_below(
    statement: str, source: str, case: str, statistic: str, sample: Array, interval: Interval
) -> Claim:
    verdict = interval.below()
    return Claim(statement, case, statistic, interval, verdict, source=source, sample=tuple(sample))


def slopes(log_costs: Array, first: int, last: int) -> Array:
    """Each trial's least-squares slope of ln 2J against ln j, weighted evenly in ln j."""
    if not 1 <= first < last <= log_costs.shape[1]:
        return np.full(len(log_costs), np.nan)
    j = np.arange(first, last + 1)
    x = np.log(j) - np.average(np.log(j), weights=1 / j)
    return log_costs[:, first - 1 : last] @ (x / j) / np.sum(x**2 / j)


def consistently_better(data: xr.Dataset, first: int, last: int | None = None) -> list[Claim]:
    """Is each schedule's mean curve below the plain one at every iteration from `first` on?"""
    statement = "Original and recursive momentum are consistently better than none"
    statistic = "the cost with momentum divided by the cost without, in its worst iteration"
    cost, claims = log_cost(data).sel(iteration=slice(first, last)), []
    for name in _DYNAMIC:
        lead = (cost.sel(momentum=name) - cost.sel(momentum="none")).values
        highest = bootstrap_interval(lead, lambda m: m.max(axis=1)) if lead.size else Interval()
        case = f"{name}, iterations {first} to {last or 'the last'}"
        claims.append(_curves_below(statement, _B, case, statistic, lead.sum(axis=1), highest))
    return claims


def _higher_rate(name: str, lead: Array) -> Iterator[Claim]:
    statement = "Original and recursive momentum appear to converge at a higher rate"
    statistic = (
        "a measure of how fast momentum's lead grows. We follow the ratio of the two costs over "
        "a range of iterations. An effect of 0.5 means that this ratio halves whenever the number "
        "of iterations doubles, and an effect of 1 means that it stays the same"
    )
    for case, window in ("10 to 100", (10, 100)), ("100 to the last", (100, lead.shape[1])):
        case = f"{name}, iterations {case}"
        yield mean_below(statement, _B, case, statistic, np.log(2) * slopes(lead, *window))


def recursive_against_original(whole: Array, last: Array) -> list[Claim]:
    """From each trial's ln 2J, recursive minus original, over the whole run and at its end."""
    statement = "Recursive momentum is a little better than original momentum"
    statistic = "the cost with recursive momentum, divided by the cost with original momentum"
    return [
        mean_below(statement, _B, case, statistic, gap)
        for case, gap in (("over the whole run", whole), ("at the last iteration", last))
    ]


def _constant(cost: dict[str, Array]) -> Iterator[Claim]:
    lead = {name: cost["constant"] - other for name, other in cost.items()}
    statement = "Constant momentum is worse than none for 10 iterations"
    statistic = "the cost with constant momentum, divided by the cost with none"
    for case, first in ("over iterations 2 to 10", 2), ("at iteration 10", 10):
        gap = over(lead["none"], first, 10)
        yield mean_above(statement, _B, case, statistic, gap)

    story = "After its start, constant momentum converges fast, stalls and is overtaken"
    statistic = "the cost with constant momentum divided by the plain cost, in iterations 11 to 100"
    yield mean_below(story, _B, "it converges fast", statistic, over(lead["none"], 11, 100))
    statistic = (
        "the factor by which constant momentum falls behind recursive momentum in the run's second "
        "half. It is the ratio of their costs at the end, divided by the same ratio halfway"
    )
    change = lead["recursive"][:, -1] - lead["recursive"][:, lead["none"].shape[1] // 2 - 1]
    yield mean_above(story, _B, "it stalls", statistic, change)
    for name in _DYNAMIC:
        statistic = "the last cost with constant momentum, divided by that with the other momentum"
        yield mean_above(story, _B, f"{name} overtakes it", statistic, lead[name][:, -1])


def momentum_coefficients(data: xr.Dataset) -> list[Claim]:
    cost = {n: log_cost(data).sel(momentum=n).values for n in ("none", *_DYNAMIC, "constant")}
    claims = [
        mean_below(
            "Every momentum coefficient ends lower than none", "§3.3", name, ENDS, lead[:, -1]
        )
        for name in (*_DYNAMIC, "constant")
        for lead in [cost[name] - cost["none"]]
    ]
    claims += consistently_better(data, 3, FIRST_FEW) + consistently_better(data, FIRST_FEW + 1)
    for name in _DYNAMIC:
        claims += _higher_rate(name, cost[name] - cost["none"])
    gap = cost["recursive"] - cost["original"]
    claims += recursive_against_original(over(gap, 3, gap.shape[1]), gap[:, -1])
    return claims + list(_constant(cost))


def overlap(data: xr.Dataset) -> Claim:
    """Do the smallest ensemble's ribbons, if of 10 trials, meet in the first few iterations?"""
    first, count, members = first_moved(data), data.sizes["trial"], int(data["members"].min())
    cost = log_cost(data).sel(members=members, iteration=slice(first, FIRST_FEW))
    values = cost.transpose("trial", "momentum", "iteration").values

    def narrowest(moments: Array) -> Array:
        mean, square = moments[:, 0], moments[:, 1]
        error = np.sqrt(np.maximum(square - mean**2, 0) * count / (count - 1) / _RIBBON)
        return (abs(mean[:, 1] - mean[:, 0]) - error.sum(axis=1)).min(axis=1)

    gap = Interval()
    if values.size and count > 1:
        gap = bootstrap_interval(np.stack([values, values**2], axis=1), narrowest)
    statement = f"With {members} members the curves overlap in the first few iterations"
    statistic = (
        "below 1 if the curves overlap. The paper draws a band around each curve, which shows "
        f"the standard error of a mean of {_RIBBON} trials. We take the cost at the bottom of the "
        "upper band, and divide it by the cost at the top of the lower band. The table gives the "
        f"smallest such ratio in iterations {first} to {FIRST_FEW}. The second look locates the "
        f"curves more precisely, but still draws the bands for {_RIBBON} trials"
    )
    return _curves_below(statement, _D, f"{members} members", statistic, values.sum((1, 2)), gap)


def _extremes(data: xr.Dataset) -> Iterator[tuple[str, int, int, Array, Array]]:
    """For each curve: the smallest and the largest size, and their trials' last ln 2J."""
    small, large = int(data["members"].min()), int(data["members"].max())
    brief = digest(data)
    for index, case in enumerate(["plain", "momentum"] if large > small else []):
        curves = (brief.sel(members=size).isel(momentum=index) for size in (small, large))
        few, many = (np.log(2 * c["last_cost"].values[c["status"] != "not run"]) for c in curves)
        yield case, small, large, few, many


def spread(data: xr.Dataset) -> list[Claim]:
    statistic = (
        "the scatter of the small ensemble's trials, divided by that of the large one's. "
        "The scatter is the standard deviation of the logarithm of the last cost"
    )
    claims = []
    for case, small, large, few, many in _extremes(data):
        ratio = spread_ratio_interval(few, many)
        statement = f"With {small} members the trials differ more than with {large}"
        claim = Claim(
            statement,
            case,
            statistic,
            ratio,
            verdict=ratio.above(1),
            form=".1f",
            source=_D,
            sample=(*many, *few),
            logarithmic=False,
            size=f"{len(few)} small and {len(many)} large",
        )
        claims.append(claim)
    return claims


def both_sizes(data: xr.Dataset) -> list[Claim]:
    return ends_lower(data, "Momentum helps small and large ensembles", _D)


def ensemble_sizes(data: xr.Dataset) -> list[Claim]:
    claims = both_sizes(data)
    statistic = (
        "the last cost of the large ensemble, divided by that of the small one. "
        f'We take "far lower" to mean a ratio below 1/e, which is {np.exp(_FAR):.2f}'
    )
    for case, small, large, few, many in _extremes(data):
        statement = f"{large} members end at a far lower cost than {small}"
        claims.append(mean_below(statement, _D, case, statistic, many - few, _FAR))
    return [*claims, *spread(data), overlap(data)]


def worst_against_best(
    data: xr.Dataset, statement: str, first: int = 11, last: int | None = None, source: str = _D
) -> Claim:
    """Is the worst accelerated mean curve below the best plain one, from `first` to `last`?"""

    def closest(means: Array) -> Array:
        return (means[:, 1].max(axis=1) - means[:, 0].min(axis=1)).max(axis=1)

    window = log_cost(data).sel(iteration=slice(first, last))
    cost = window.transpose("trial", "momentum", "dt", "iteration").values
    steps = ", ".join(f"{dt:g}" for dt in data["dt"].values)
    return _curves_below(
        statement,
        source,
        f"Δt = {steps}, iterations {first} to {last or 'the last'}",
        "the highest cost with momentum divided by the lowest without, among these time steps. "
        "Each case names a range of iterations, and we give the largest ratio in that range",
        cost.sum(axis=(1, 2, 3)),
        bootstrap_interval(cost, closest) if cost.size else Interval(),
    )


def where_closest(data: xr.Dataset) -> Claim:
    """The part of the paper's claim about Δt that takes many trials to decide."""
    statement = "After 10 iterations the worst Δt with momentum beats the best Δt without"
    return worst_against_best(data, statement, *CLOSE)


def with_larger_steps(data: xr.Dataset, large: xr.Dataset) -> Iterator[xr.Dataset]:
    """The paper's range of Δt, and then that range with each larger step added in turn."""
    yield data
    for dt in sorted(set(large["dt"].values) - set(data["dt"].values)):
        yield (data := xr.concat([data, large.sel(dt=[dt])], "dt"))


def _step_matters(data: xr.Dataset) -> Iterator[Claim]:
    cost = log_cost(data).mean("iteration", skipna=False).sortby("dt")
    for index, case in enumerate(["plain", "momentum"] if data.sizes["dt"] > 1 else []):
        gap = (cost.isel(dt=-1) - cost.isel(dt=0)).values[index]
        statement = "Δt has an influence on the cost"
        statistic = (
            "the cost at the longest Δt divided by the cost at the shortest, averaged over the "
            "whole run, which may differ from 1 in either direction"
        )
        claim = mean_below(statement, _D, case, statistic, gap)
        yield claim._replace(verdict=claim.interval.other_than(0))


def time_steps(data: xr.Dataset, large: xr.Dataset) -> list[Claim]:
    paper, *wider = with_larger_steps(data, large)
    close = where_closest(paper)
    longer = "With longer time steps too, the worst Δt with momentum beats the best Δt without"
    return [
        *ends_lower(paper, "Momentum helps at each Δt"),
        *_step_matters(paper),
        close,
        worst_against_best(paper, close.statement, CLOSE[1] + 1),
        *(worst_against_best(steps, longer, source=OURS) for steps in wider),
    ]
