"""The tables of claims and verdicts that earlier notebooks printed."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from eki.problems.problem import Problem
from eki_replication.evidence import verdicts
from eki_replication.evidence.claims.appendices import with_larger_steps
from eki_replication.evidence.claims.measures import iterations_needed, prior_distance, runs_needed
from eki_replication.evidence.claims.paired import panels
from eki_replication.evidence.claims.robustness import gains_by_truth, other_truths
from eki_replication.evidence.curves import TITLES, log_cost, true_from
from eki_replication.evidence.published import SETTINGS, Match
from eki_replication.evidence.tables import Table
from eki_replication.evidence.verdicts import Claim, Interval, mean_interval
from eki_replication.experiments.results import parameters_of


def runs_saved(data: xr.Dataset) -> Table:
    """The model runs that momentum spares in getting for good to where the plain method ends."""
    rows = []
    for case, panel in panels(data):
        needed = runs_needed(panel)
        plain = int(panel["runs"].sel(momentum="none").max())
        share = Interval(1 - needed.estimate, 1 - needed.high, 1 - needed.low)
        saved = Interval(*(plain * each for each in share))
        rows.append(
            {
                "case": case,
                "plain's model runs": f"{plain:,}",
                "iterations that momentum needs": iterations_needed(panel).text(".0f"),
                "model runs saved [95% interval]": saved.text(",.0f", "none"),
                "share saved": Interval(share.estimate).text(".0%", "none"),
            }
        )
    return Table(rows)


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


def changes(before: list[Claim], after: list[Claim]) -> Table:
    """The cases whose interval had no clear side, and any other whose verdict has changed."""
    return Table(
        {
            "claim": new.statement,
            "case": new.case,
            "sample": f"{old.trials} → {new.trials}",
            "before": old.text(),
            "after": new.text(),
            "verdict": new.verdict,
        }
        for old, new in zip(before, after, strict=True)
        if old.verdict == verdicts.NOT_SETTLED or old.verdict != new.verdict
    )


def variation(data: xr.Dataset) -> Table:
    """The released notebook 10's table of how the log ratio of costs varies between truths."""
    rows = []
    for claim, (paper, *others) in zip(
        other_truths(data), gains_by_truth(data).values(), strict=True
    ):
        means = np.array(claim.sample)
        between = Interval(means.std(ddof=1) if len(means) > 1 else np.nan)
        chance = Interval(paper.std(ddof=1) / len(others[0]) ** 0.5 if len(paper) > 1 else np.nan)
        rows.append(
            {
                "case": claim.case,
                "the paper's truth": Interval(paper.mean()).text(),
                "other truths [95% interval]": claim.interval.text(),
                "verdict": claim.verdict,
                "gain at all": f"{np.sum(means < 0)} of {len(means)}",
                "gain more than the paper's": np.sum(means < paper.mean()),
                "their spread": between.text(".2f"),
                "from trials alone": chance.text(".2f"),
            }
        )
    return Table(rows)


def agreement(found: list[Match]) -> Table:
    return Table(
        {
            "curve": f"{TITLES[match.method]}, {match.momentum}",
            "the authors' settings": "{} members, Δt = {}".format(*SETTINGS[match.method]),
            "iterations within 3 standard errors": f"{match.share:.1%}",
            "verdict": match.verdict,
        }
        for match in found
    )


def every_verdict(claims: Iterable[Claim]) -> Table:
    """Every verdict with its evidence. A statement's rows stand together and name it once."""
    rows = []
    for statement, group in verdicts.by_statement(claims).items():
        for index, claim in enumerate(group):
            repeated = index and claim.statistic == group[index - 1].statistic
            rows.append(
                {
                    "claim": "" if index else statement,
                    "what is measured": "" if repeated else claim.statistic,
                    "case": claim.case,
                    "trials": claim.trials,
                    "effect [95% interval]": claim.text(),
                    "verdict": claim.verdict,
                }
            )
    return Table(rows)


def summary(claims: Iterable[Claim]) -> Table:
    """One row per statement: its verdict, with every case in which it is not confirmed."""
    return Table(
        {"claim": statement, "source": group[0].source, "verdict": verdicts.in_words(group)}
        for statement, group in verdicts.by_statement(claims).items()
    )


def count(claims: Iterable[Claim], words: str, verdict: str = verdicts.CONFIRMED) -> str:
    """Such as "8 of 9": how many of the statement's cases have this verdict."""
    found = [claim.verdict for claim in verdicts.find(claims, words).values()]
    return f"{found.count(verdict)} of {len(found)}"


def scales(datasets: Mapping[str, xr.Dataset]) -> Table:
    """The scale at which each result was run."""
    rows = []
    for name, data in datasets.items():
        values = parameters_of(data)
        if larger := values.get("settle_trials"):  # notebook 10 has samples of many sizes
            values["trials"] = f"up to {max(larger.values()):,}"
        elif isinstance(trials := values.get("trials"), dict):
            values["trials"] = ", ".join(f"{n} of {TITLES.get(k, k)}" for k, n in trials.items())
        shown = "seed", "setup", "iterations", "trials"
        rows.append({"result": name} | {key: values.get(key, "") for key in shown})
    return Table(rows)
