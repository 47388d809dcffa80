"""Optimizers from outside, on the same trials and with the same budget of model runs."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from eki.checks import Array
from eki_replication.experiments.experiment import Outcome, Trial

Misfits = Callable[[Array], Array]  # of rows in which the initial distribution is standard normal


class _BudgetSpent(Exception):
    pass


def _least_squares(misfits: Misfits, start: Array, rng: np.random.Generator) -> None:
    from scipy.optimize import least_squares

    with suppress(ValueError):  # its answer to a Jacobian that is not finite
        least_squares(lambda z: misfits(z[None])[0], start, ftol=1e-12, max_nfev=10**6)


def _cma_es(misfits: Misfits, start: Array, rng: np.random.Generator) -> None:
    from cmaes import CMA

    optimizer = CMA(start, sigma=1.0, seed=int(rng.integers(2**31)))
    while not optimizer.should_stop():
        population = np.array([optimizer.ask() for _ in range(optimizer.population_size)])
        costs = np.fmin(np.sum(misfits(population) ** 2, axis=1), 1e30)
        optimizer.tell(list(zip(population, costs, strict=True)))


BASELINES = {"least_squares": _least_squares, "CMA-ES": _cma_es, "optimum": _least_squares}


def run_baseline(name: str, trial: Trial, members: int, iterations: int) -> Outcome:
    """An iteration here is `members` model runs, and its cost is the lowest seen so far.

    "optimum" is no competitor: it starts at the truth, to find the lowest cost there is.
    """
    problem, budget = trial.problem, members * iterations
    points: list[Array] = []
    costs: list[float] = []

    def misfits(rows: Array) -> Array:
        batch = problem.prior_mean + problem.prior_std * rows[: budget - len(points)]
        result = trial.misfits(trial.model(batch))
        points.extend(batch)
        costs.extend(np.fmin(np.sum(result**2, axis=1) / 2, 1e300))
        if len(points) == budget:
            raise _BudgetSpent
        return result

    start = problem.truth if name == "optimum" else problem.prior_mean
    with suppress(_BudgetSpent), np.errstate(all="ignore"):
        BASELINES[name](misfits, (start - problem.prior_mean) / problem.prior_std, trial.rng)
    seen = np.array(costs)
    best = [seen[: members * (j + 1)].argmin() for j in range(iterations)]
    with np.errstate(all="ignore"):
        return trial.outcome(seen[best], np.array(points)[best], iterations)
