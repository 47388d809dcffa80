"""The paper's claims, in our words, each with the statistic that decides it.

Each function takes a notebook's dataset. Differences are taken within a trial, since all curves
of a panel share their draws. A diverged trial leaves a claim not settled.
"""

from eki_replication import legacy
from eki_replication.evidence.claims.appendices import (
    ensemble_sizes,
    momentum_coefficients,
    time_steps,
    with_larger_steps,
    worst_against_best,
)
from eki_replication.evidence.claims.comparison import (
    as_printed,
    closer_to_truth,
    ends_lower,
    falls_faster,
    main_comparison,
    no_more_runs,
    wins_most,
)
from eki_replication.evidence.claims.measures import fewer_runs, shares_saved
from eki_replication.evidence.claims.overview import at_papers_trials, everything, second_look
from eki_replication.evidence.claims.paired import panels

__all__ = [
    "as_printed",
    "at_papers_trials",
    "closer_to_truth",
    "ends_lower",
    "ensemble_sizes",
    "everything",
    "falls_faster",
    "fewer_runs",
    "main_comparison",
    "momentum_coefficients",
    "no_more_runs",
    "panels",
    "second_look",
    "shares_saved",
    "time_steps",
    "wins_most",
    "with_larger_steps",
    "worst_against_best",
]


__getattr__ = legacy.forwarded("tables", "crossover", "distances", "runs_saved")
