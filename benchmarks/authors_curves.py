"""Larger comparisons with the rerun of the authors' code than the notebooks have time for.

Run this as `python -m benchmarks.authors_curves`. It takes about five minutes on one core.
"""

import numpy as np

from eki_replication.evidence.authors import curves, truths
from eki_replication.evidence.claims.paired import digest, log_ratio
from eki_replication.evidence.verdicts import mean_interval, ratio_text
from eki_replication.experiments.sweep import sweep

SEED, ITERATIONS = 0, 100
TRUTHS = 30


def every_curve() -> None:
    """Our mean curves against all those of the rerun, with as many trials as it had."""
    for panel in curves.load():
        experiments = {
            momentum: panel.experiment(momentum, ITERATIONS, panel.trials)
            for momentum in curves.MOMENTA
        }
        for match in panel.matches(sweep(experiments, ["momentum"], SEED)):
            print(f"{panel.name:48} {match.momentum:10} {match.share:4.0%}  {match.verdict}")


def both_kinds() -> None:
    """One trial of EKI, with the settings of Figure 1, on each of many Darcy truths."""
    numbers = truths.balanced(TRUTHS)
    experiments = {
        (number, momentum): truths.AuthorsTruth(
            "darcy",
            "eki",
            truth=number,
            members=52,
            dt=0.01,
            momentum=momentum,
            iterations=ITERATIONS,
            trials=1,
        )
        for number in numbers
        for momentum in curves.MOMENTA
    }
    data = digest(sweep(experiments, ["truth", "momentum"], SEED)).isel(trial=0)
    for kind in truths.LOW, truths.HIGH:
        some = data.sel(truth=[number for number in numbers if truths.kind(number) == kind])
        plain = np.log(some["last_cost"].sel(momentum="none").values)
        ratios = log_ratio(some, "last_cost")
        print(f"{kind}: momentum wins on {np.sum(ratios < 0)} of {len(ratios)} truths")
        print(f"  last plain cost: {ratio_text(mean_interval(plain).exp())}")
        print(f"  with momentum ÷ without: {ratio_text(mean_interval(ratios).exp())}")


if __name__ == "__main__":
    every_curve()
    both_kinds()
