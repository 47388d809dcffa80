"""Single runs of the authors' code, and our code started from the very same numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import eki
from eki import checks
from eki.algorithm import algorithm_1, coefficient
from eki.checks import Array, Schedule
from eki.step import Step

FILE = Path(__file__).with_name("steps.npz")
TOLERANCE = 1e-8  # a run that differs by more is not the same run
_CONSTANT = 0.9  # the λ of the authors' constant momentum


class Difference(NamedTuple):
    """How far our run is from the authors'."""

    cost: Array  # at each iteration, as a share of their cost
    members: float  # the largest difference in any entry of the last members
    mean: float  # the same for the last estimate


@dataclass(frozen=True)
class Run:
    """What one of the authors' runs started from, and what it gave."""

    problem: str
    method: str
    momentum: str
    dt: float
    y: Array
    noise_var: Array
    start: tuple[Array, ...]  # the first ensemble, or for UKI the prior's mean and variance
    rotation: Array | None  # for Darcy, from their modes to ours
    cost: Array  # J at each iteration
    members: Array  # the last ones, after the nudge
    mean: Array  # the last estimate, before the nudge

    def model(self) -> Callable[[Array], Array]:
        """Our model, in the authors' coordinates. Exp Sin's phase is 0, as it was in their run."""
        forward = getattr(eki.problems, self.problem)().forward
        if (rotation := self.rotation) is None:
            return forward
        return lambda members: forward(members @ rotation.T)

    def replay(self, momentum: Schedule | None = None, iterations: int | None = None) -> Difference:
        """Run our code from the same start, with this run's momentum unless another is given.

        With fewer `iterations` than the authors' run has, only the costs can be compared.
        """
        if momentum is None:
            momentum = _CONSTANT if self.momentum == "constant" else self.momentum
        model, theirs, seen = self.model(), self.cost[:iterations], []

        def watched(members: Array) -> Array:
            seen.append(members)
            return model(members)

        # One more update is made, so that the model is shown the members after the last nudge.
        start = self.start if self.method == "uki" else self.start[0]
        step = Step(watched, start, self.y, self.noise_var, self.method, False, seed=0)
        algorithm_1(step.u_0, len(theirs), step, self.dt, checks.momentum(momentum))
        cost = np.abs(step.costs[:-1] / theirs - 1)
        if len(theirs) < len(self.cost):
            return Difference(cost, members=np.nan, mean=np.nan)
        return Difference(
            cost,
            members=float(np.abs(seen[-1] - self.members).max()),
            mean=float(np.abs(step.means[-2] - self.mean).max()),
        )


def one_iteration_early(j: int) -> float:
    """A deliberate slip: the paper's λ, taken from the next iteration."""
    return coefficient("recursive", j + 1)


def load(file: str | Path = FILE) -> dict[tuple[str, str, str], Run]:
    """Every run in a file of the form of steps.npz, by (problem, method, momentum)."""
    with np.load(file) as archive:
        stored = dict(archive)
    runs = {}
    for name in [key.removesuffix(".cost") for key in stored if key.endswith(".cost")]:
        problem, method, momentum = name.split(".")
        start = ("prior_mean", "prior_var") if method == "uki" else ("ensemble",)
        runs[problem, method, momentum] = Run(
            problem,
            method,
            momentum,
            dt=float(stored[f"{problem}.{method}.dt"]),
            y=stored[f"{problem}.y"],
            noise_var=stored[f"{problem}.noise_var"],
            start=tuple(stored[f"{problem}.{part}"] for part in start),
            rotation=stored.get(f"{problem}.rotation"),
            cost=stored[f"{name}.cost"],
            members=stored[f"{name}.members"],
            mean=stored[f"{name}.mean"],
        )
    return runs
