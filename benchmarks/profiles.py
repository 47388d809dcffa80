"""`calibrate` against `least_squares` and DFO-LS, at equal budgets of model runs.

`python -m benchmarks.profiles [SEED]`. For each form of the problems, each rival gets the setting
that solves the most of the tuning half. DFO-LS is GPL-licensed and not in the lock:
pip install -e ".[benchmark]".
"""

import sys
import warnings
from contextlib import suppress
from functools import partial

import dfols
import numpy as np
from scipy.optimize import least_squares

from eki.checks import Array
from eki_replication.legacy import profiles, suite
from eki_replication.legacy.profiles import Counted, Solver

BATCHES = 30


def scipys(misfit: Counted, size: int, batches: int, variant: str, step: float) -> Array:
    """With forward differences over `step` deviations of the prior."""
    seen: dict[bytes, Array] = {}

    def noted(z: Array) -> Array:
        seen[z.tobytes()] = misfit(z)
        return seen[z.tobytes()]

    def jacobian(z: Array) -> Array:
        ahead = np.array([misfit(z + offset) for offset in step * np.eye(size)])
        return (ahead - seen[z.tobytes()]).T / step

    with suppress(ValueError):  # its answer to a Jacobian that is not finite
        return least_squares(noted, np.zeros(size), jacobian, max_nfev=batches * (size + 2)).x
    return misfit.points[int(np.argmin(misfit.seen))]


def dfo_ls(
    misfit: Counted, size: int, batches: int, variant: str, radius: float, noise: bool
) -> Array:
    np.random.seed(0)  # noqa: NPY002 (it draws from the global generator)
    options = {"maxfun": batches * (size + 2), "rhobeg": radius, "objfun_has_noise": noise}
    return dfols.solve(misfit, np.zeros(size), do_logging=False, **options).x


def settings(variant: str) -> dict[str, dict[str, Solver]]:
    """What each solver may choose from. The first is nearest to its default, and wins a tie."""
    steps = 1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1
    noise = variant == "noisy"
    return {
        "calibrate": {"defaults": profiles.ours},
        "least_squares": {f"step {h:g}": partial(scipys, step=h) for h in steps},
        "DFO-LS": {f"radius {r:g}": partial(dfo_ls, radius=r, noise=noise) for r in (0.1, 1)},
    }


def report(variant: str, seed: int) -> None:
    for name, choices in settings(variant).items():
        tuning = profiles.run(choices, "tuning", BATCHES, seed, [variant])
        solved = tuning["solved"].sum(["variant", "case"]).to_series()
        best = solved.idxmax()
        held = profiles.run({name: choices[best]}, "held out", BATCHES, seed, [variant])
        print(
            f"{variant}, {name} with {best}: {solved[best]:.0f} of the tuning half and "
            f"{held['solved'].sum():.0f} of the other. There, {(held['batches'] <= 10).sum():d} "
            f"are reached within 10 batches, and {held['worse'].sum():.0f} end above their start",
            flush=True,
        )


def runs_to_stop() -> float:
    """The median, over the smooth held-out problems, of our model runs over `least_squares`'."""
    ratios = []
    for case in suite.HELD_OUT.values():
        ours, theirs = Counted(case, "smooth", 0), Counted(case, "smooth", 0)
        profiles.ours(ours, len(case.guess), BATCHES, "smooth", stop=True)
        least_squares(theirs, np.zeros(len(case.guess)))
        ratios.append(len(ours.points) / len(theirs.points))
    return float(np.median(ratios))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # far from the optimum, runs overflow
    for each in suite.VARIANTS:
        report(each, int(sys.argv[1]) if sys.argv[1:] else 0)
    print(f"With stop_when_converged: {runs_to_stop():.2f} times the runs of least_squares")
