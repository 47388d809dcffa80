"""The advice of "When does momentum help?", tried on curve fits that played no part in it.

It counts the fits that reach the noise level, for docs/choosing.md. All use ETKI, from Δt = 1.
"""

import warnings
from itertools import product

import numpy as np

import eki
from eki.checks import Array, Schedule, TimeStep
from eki_replication.experiments.experiment import Trial
from eki_replication.studies.curve_fits import HELD_OUT, CurveFit

WIDTHS, TRIALS, ITERATIONS, LOOK = (0.03, 0.3), 4, 100, 5


def costs(trial: Trial, iterations: int, dt: TimeStep, momentum: Schedule = "none") -> Array:
    """Each iteration's cost, in multiples of the noise level. A run that diverges gives NaN."""
    data = trial.y, trial.problem.noise_cov
    try:
        run = eki.invert(
            trial.model, trial.ensemble, *data, iterations, "etki", dt, momentum, True, seed=0
        )
    except eki.UpdateError:
        return np.array([np.nan])
    return 2 * run.cost / len(trial.y)


def advised(trial: Trial) -> Array:
    first = costs(trial, LOOK, 1.0)
    if not trial.failed and (np.diff(first) < 0).all():  # go on from there, and double the step
        return costs(trial, ITERATIONS, lambda j: 2.0 ** np.clip(j - LOOK, 0, 20))
    short = 1 / costs(trial, 1, 1.0)[0]
    return costs(trial, ITERATIONS - LOOK, lambda j: short * 2 ** min(j - 1, 20))


def main() -> None:
    warnings.simplefilter("ignore")  # failed members count against a fit only if it then misses
    arrived = []
    for width, name, number in product(WIDTHS, HELD_OUT, range(TRIALS)):
        problem = CurveFit(name, width)
        trial = Trial(problem, 3 * len(problem.truth) + 4, 0, number)
        runs = advised(trial), *(costs(trial, ITERATIONS, 1.0, m) for m in ("none", "recursive"))
        arrived.append([run[-1] <= 1 for run in runs])
    counts = np.sum(arrived, axis=0)
    print("Of {} fits: {} as advised, {} plain, {} with momentum".format(len(arrived), *counts))


if __name__ == "__main__":
    main()
