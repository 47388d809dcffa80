"""Which method finds the best fit when the cost has several minima? For docs/choosing.md.

A fit counts as found if its cost is at most twice that of the true parameters. Each trial draws
new noise and new members.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import eki
from eki.checks import Array
from eki.problems.problem import Problem
from eki_replication.experiments.experiment import Trial
from eki_replication.studies import unseen
from eki_replication.studies.curve_fits import CurveFit

TRIALS, ITERATIONS = 12, 60
CURVES = "ring_down", "cycles", "narrow_peak", "two_peaks", "three_lines"


def wave(members: Array) -> Array:
    """A sine of unknown amplitude and frequency, over about five periods."""
    return members[:, :1] * np.sin(members[:, 1:] * np.linspace(0, 20, 40))


def hunted(members: Array) -> Array:
    """The logarithms of the prey and the predators of Lotka and Volterra, over 20 years."""
    birth, eaten, death, fed = np.exp(members[:, :4].T)
    prey, predators = members[:, 4:].T
    years = []
    for _ in range(20):
        years += [prey, predators]
        for _ in range(10):  # symplectic Euler steps of a tenth of a year
            prey = prey + (birth - eaten * np.exp(predators)) / 10
            predators = predators + (fed * np.exp(prey) - death) / 10
    return np.transpose(years)


def by_calibrate(trial: Trial, times_as_many: int) -> Array:
    problem = trial.problem
    fit = eki.calibrate(
        lambda u: trial.model(u),
        {"u": eki.Prior(problem.prior_mean, problem.prior_std)},
        trial.y,
        problem.noise_cov,
        members=times_as_many * (len(problem.truth) + 2),
        iterations=ITERATIONS,
        seed=trial.rng,
        vectorized=True,
        stop_when_converged=True,
        progress=False,
    )
    return np.asarray(fit.estimate["u"])


def by_etki(trial: Trial) -> Array:
    data = trial.y, trial.problem.noise_cov
    inversion = eki.ETKI(trial.ensemble, *data, dt="misfit", momentum="none", seed=trial.rng)
    inversion.run(trial.model, ITERATIONS, vectorized=True)
    return inversion.mean


def score(problem: Problem, solver: Callable[[Trial], Array]) -> tuple[int, float]:
    """How many trials find the fit, and the median number of model runs."""
    found, runs = 0, []
    for number in range(TRIALS):
        trial = Trial(problem, 10 * len(problem.truth), 0, number)
        try:
            misfits = trial.misfits(problem.forward([solver(trial), problem.truth]))
            ours, truth = np.sum(misfits**2, axis=1)
            found += int(ours <= 2 * truth)
        except eki.UpdateError:
            pass  # a run that diverges has found nothing
        runs.append(trial.runs)
    return found, float(np.median(runs))


def main() -> None:
    problems: dict[str, Problem] = {name: CurveFit(name, 0.3) for name in CURVES}
    problems |= {name: unseen.PROBLEMS[name] for name in ("hidden sources", "neural network")}
    problems["Lorenz 96"] = eki.problems.lorenz96()
    # `calibrate` never stuck on those. These two were then added, to make it stick.
    problems["sine"] = eki.problems.custom(wave, [1, 1.5], 0.1**2, [0.7, 1.1], 0.4)
    truth, guess = np.log([[0.55, 0.028, 0.8, 0.024, 33, 6], [1, 0.05, 1, 0.05, 10, 10]])
    problems["predators"] = eki.problems.custom(hunted, truth, 0.25**2, guess, [0.5] * 4 + [1] * 2)
    solvers: dict[str, Callable[[Trial], Array]] = {
        "calibrate": partial(by_calibrate, times_as_many=1),
        "calibrate, twice the members": partial(by_calibrate, times_as_many=2),
        "calibrate, five times": partial(by_calibrate, times_as_many=5),
        'ETKI(dt="misfit")': by_etki,
    }
    print(f"Fits found in {TRIALS} trials (median model runs):", " | ".join(solvers))
    warnings.simplefilter("ignore")  # the fits that miss say so, and are counted here
    for name, problem in problems.items():
        cells = ["{} ({:.0f})".format(*score(problem, solver)) for solver in solvers.values()]
        print(name, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
