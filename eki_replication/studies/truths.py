"""The paper's problems with other true parameters, to see what depends on its one choice."""

import copy
from dataclasses import dataclass, field

import numpy as np

from eki import checks
from eki.problems.exp_sin import logit
from eki.problems.lorenz96 import SIZE, STEP, integrate
from eki.problems.problem import Problem
from eki_replication.experiments.engine import limits
from eki_replication.experiments.experiment import Experiment, Trial


def _with_truth(paper: Problem, name: str, number: int) -> Problem:
    """The draws come from NumPy's frozen stream, and are rounded, to be the same everywhere."""
    problem, draws = copy.copy(paper), np.random.RandomState(number)
    if name == "exp_sin":
        a, b = draws.uniform([0.5, -1], [3, 1])
        as_run = logit([a / 10, (b + 10) / 20])
        problem.truth = as_run if paper.setup == "authors" else np.array([np.log(a), b])
    elif name == "lorenz96":
        problem.truth = integrate(draws.standard_normal(SIZE).round(6), round(20 / STEP))
    else:  # Darcy's Γ is proportional to the range of G at the truth
        problem.truth = paper.truth * draws.choice([-1, 1], len(paper.truth))
        new, old = np.ptp(paper.forward([problem.truth, paper.truth]), axis=1)
        problem.noise_cov = paper.noise_cov * new / old
    return problem


@dataclass(frozen=True)
class OtherTruth(Experiment):
    """An experiment on truth number `truth`, from 1. Each has noise and ensembles of its own.

    Exp Sin's amplitude is uniform on (0.5, 3) and its shift on (−1, 1). Lorenz 96 gets another
    state on its attractor. Darcy's coefficients get random signs, which the paper leaves open.
    """

    problem: str
    truth: int = field(kw_only=True)

    def __post_init__(self) -> None:
        checks.choice("problem", self.problem, self.problems)
        object.__setattr__(self, "truth", checks.count("truth", self.truth, 1))
        super().__post_init__()

    def make_problem(self) -> Problem:
        return _with_truth(super().make_problem(), self.problem, self.truth)

    def draw(self, seed: int, number: int) -> Trial:
        return super().draw(seed, self.truth * limits.MOST["trials"] + number)
