"""Find 40 forcings of Lorenz 96 from noisy time averages: `python -m benchmarks.forcings [TRIALS]`.

The peer is GPL-licensed and not in the lock: pip install -e ".[benchmark]".
"""

import sys
import warnings
from functools import partial

import numpy as np
from iterative_ensemble_smoother import ESMDA

import eki
from benchmarks.fields import lorenz_step
from eki.checks import Array
from eki_replication.evidence.tables import Table
from eki_replication.evidence.verdicts import mean_interval

SITES, MEMBERS, PRIOR_MEAN, PRIOR_STD = 40, 200, 8.0, 2.0
SETTLING, AVERAGED = 60, 800  # steps of 0.05
PEER = "ES-MDA, 4 steps"


def statistics(forcings: Array, rng: np.random.Generator) -> Array:
    """The mean and the mean square at each site. A random start makes the model itself noisy."""
    x = rng.normal(2, 1, forcings.shape)
    for _ in range(SETTLING):
        x = lorenz_step(x, forcings)
    sums = np.zeros((2, *x.shape))
    for _ in range(AVERAGED):
        x = lorenz_step(x, forcings)
        sums += x, x * x
    return np.hstack(list(sums)) / AVERAGED


def trial(seed: int) -> dict[str, tuple[float, int]]:
    """Each method's distance from the truth, in deviations of the prior, and its model runs."""
    rng = np.random.default_rng(seed)
    model = partial(statistics, rng=rng)
    truth = rng.normal(PRIOR_MEAN, PRIOR_STD, SITES)
    y, *repeats = model(np.tile(truth, (61, 1)))
    variances = np.var(repeats, axis=0, ddof=1)
    start = rng.normal(PRIOR_MEAN, PRIOR_STD, (MEMBERS, SITES))
    found = {}

    for momentum in "none", "auto", "recursive":
        inversion = eki.ETKI(start, y, variances, dt="misfit", momentum=momentum, seed=seed)
        runs = int(inversion.run(model, 30, vectorized=True)["runs"][-1])
        found[f'dt="misfit", momentum="{momentum}"'] = inversion.mean, runs

    members, smoother = start, ESMDA(variances, y, alpha=4, seed=seed)
    for _ in range(4):
        smoother.prepare_assimilation(Y=model(members).T)
        members = smoother.assimilate_batch(X=members.T).T
    found[PEER] = members.mean(axis=0), 4 * MEMBERS

    priors = {"forcings": eki.Prior(np.full(SITES, PRIOR_MEAN), PRIOR_STD)}
    fit = eki.calibrate(
        model, priors, y, variances, iterations=19, seed=seed, vectorized=True, progress=False
    )
    found["calibrate"] = fit.estimate["forcings"], int(fit.history["runs"][-1])
    return {
        name: (float(np.linalg.norm(estimate - truth)) / PRIOR_STD, runs)
        for name, (estimate, runs) in found.items()
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "(?is).*not converged")  # calibrate says so itself
    trials = [trial(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 12)]
    theirs = np.array([each[PEER] for each in trials])[:, 0]
    rows = []
    for name in trials[0]:
        errors, runs = np.transpose([each[name] for each in trials])
        difference = "" if name == PEER else mean_interval(errors - theirs).text()
        rows.append(
            {
                "method": name,
                "error": f"{errors.mean():.2f}",
                "model runs": f"{runs.mean():.0f}",
                "minus ES-MDA's [95% interval]": difference,
            }
        )
    print(Table(rows))
