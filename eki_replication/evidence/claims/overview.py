"""Every verdict, from the results of all notebooks."""

from collections.abc import Mapping

import xarray as xr

from eki_replication.evidence.claims import (
    appendices,
    comparison,
    measures,
    other_steps,
    robustness,
)
from eki_replication.evidence.verdicts import OURS, Claim
from eki_replication.experiments import results


def _coefficients(data: xr.Dataset) -> list[Claim]:
    """Appendix B makes an exception of the constant coefficient's start, and so do we."""
    return [
        claim._replace(case=f"{name} coefficient")
        for name in ("original", "recursive")
        for claim in comparison.in_every_experiment(data.sel(momentum=["none", name]))
    ]


def at_papers_trials(datasets: Mapping[str, xr.Dataset]) -> list[Claim]:
    """The claims of whichever notebooks have a result here: the paper's, and then ours.

    Each verdict on one of the paper's figures rests on the trials that the figure shows.
    """
    claims: list[Claim] = []
    for name, stored in datasets.items():
        parts = results.split(stored)
        data = parts["main"]
        match name:
            case "01_main_comparison":
                claims += comparison.main_comparison(data) + comparison.closer_to_truth(data)
                claims += measures.fewer_runs(data)
            case "02_momentum_coefficients":
                claims += _coefficients(data) + appendices.momentum_coefficients(data)
            case "03_ensemble_sizes":
                claims += comparison.in_every_experiment(data) + appendices.ensemble_sizes(data)
            case "04_time_steps":
                claims += comparison.in_every_experiment(data)
                claims += appendices.time_steps(data, parts["large"])
            case "05_printed_and_run":
                claims += comparison.as_printed(data.sel(variant="as printed"))
            case "10_robustness":
                claims += robustness.other_truths(data) + other_steps.everything(parts)
    return sorted(claims, key=lambda claim: claim.source == OURS)


def second_look(claims: list[Claim], datasets: Mapping[str, xr.Dataset]) -> list[Claim]:
    """The same claims in the same order, each from notebook 10's larger sample if it has one."""
    if "10_robustness" not in datasets:
        return claims
    larger = robustness.larger_samples(results.split(datasets["10_robustness"]))
    return robustness.settled(claims, larger)


def everything(datasets: Mapping[str, xr.Dataset]) -> list[Claim]:
    """Every claim, from the largest sample that there is."""
    return second_look(at_papers_trials(datasets), datasets)
