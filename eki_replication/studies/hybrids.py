"""Halfway between the two setups, to show what each of their differences does alone."""

from dataclasses import dataclass
from functools import cache

from eki import checks
from eki.problems.darcy import Darcy
from eki.problems.exp_sin import ExpSin
from eki.problems.problem import Problem
from eki_replication.experiments.experiment import Experiment


@cache
def _hybrid(name: str, setup: str) -> Problem:
    other = "text" if setup == "authors" else "authors"
    return ExpSin(setup, phase=other) if name == "exp_sin" else Darcy(setup, observed=other)


@dataclass(frozen=True)
class Hybrid(Experiment):
    """`setup`, except that Exp Sin's phase, or Darcy's observed nodes, are the other setup's."""

    problem: str

    problems = ("exp_sin", "darcy")

    def __post_init__(self) -> None:
        checks.choice("problem", self.problem, self.problems)
        super().__post_init__()

    def make_problem(self) -> Problem:
        return _hybrid(self.problem, self.setup)
