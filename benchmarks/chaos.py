"""`calibrate` against ES-MDA on chaotic models, at 150 model runs each.

`python -m benchmarks.chaos [TRIALS]`. The peer is GPL-licensed and not in the lock:
pip install -e ".[benchmark]".
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from iterative_ensemble_smoother import ESMDA
from scipy.stats import ttest_rel

import eki
from benchmarks.climates import CLIMATES, Climate
from eki.checks import Array

BUDGET = 150
STEPS = 3, 5, 10, 15  # ES-MDA may split the budget into so many steps

Method = Callable[[Climate, Array, Array, np.random.Generator], Array]


def ours(climate: Climate, y: Array, variances: Array, rng: np.random.Generator) -> Array:
    priors = {"u": eki.Prior(climate.prior_mean, climate.prior_std)}
    options: dict[str, Any] = {"vectorized": True, "progress": False, "error_bars": False}
    fit = eki.calibrate(lambda u: climate.forward(u, rng), priors, y, variances, **options)
    return fit.estimate["u"]


def es_mda(
    climate: Climate, y: Array, variances: Array, rng: np.random.Generator, steps: int
) -> Array:
    members = rng.normal(climate.prior_mean, climate.prior_std, (BUDGET // steps, 3))
    smoother = ESMDA(variances, y, alpha=steps, seed=rng)
    for _ in range(steps):
        smoother.prepare_assimilation(Y=np.nan_to_num(climate.forward(members, rng)).T)
        members = smoother.assimilate_batch(X=members.T).T
    return members.mean(axis=0)


def distances(climate: Climate, method: Method, trials: int) -> Array:
    """From the truth, in deviations of the prior. Every method sees the same data in a trial."""
    truth = climate.truth
    variances = climate.forward(np.tile(truth, (300, 1)), np.random.default_rng(0)).var(axis=0)
    found = []
    for trial in range(trials):
        rng = np.random.default_rng(1 + trial)
        found.append(method(climate, climate.forward(truth[None], rng)[0], variances, rng))
    return np.linalg.norm((np.array(found) - truth) / climate.prior_std, axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # a few runs blow up, and a few fits do not converge
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    peers = {steps: partial(es_mda, steps=steps) for steps in STEPS}
    best = min(STEPS, key=lambda n: distances(CLIMATES["Lorenz 96"], peers[n], count).mean())
    print(f"On Lorenz 96, ES-MDA does best with {best} steps")
    for name, each in CLIMATES.items():
        mine, theirs = distances(each, ours, count), distances(each, peers[best], count)
        low, high = ttest_rel(mine, theirs).confidence_interval()
        print(
            f"{name}: calibrate {mine.mean():.2f}, ES-MDA {theirs.mean():.2f}, "
            f"and the difference is between {low:.2f} and {high:.2f} (95%)",
            flush=True,
        )
