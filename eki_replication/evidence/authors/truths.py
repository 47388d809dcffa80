"""The Lorenz 96 and Darcy problems as runs of the authors' scripts posed them.

The scripts do not seed their truths, so each run of a script poses another problem. Truth n is
the one that a script posed after Julia's generator had been seeded with n.
"""

from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.checks import Array
from eki.problems.darcy import Darcy
from eki.problems.lorenz96 import Lorenz96
from eki.problems.problem import Problem
from eki_replication.studies.truths import OtherTruth

COUNT = {"lorenz96": 1, "darcy": 200}  # how many of the authors' truths we have
LOW, HIGH = "low permeability", "high permeability"


@cache
def stored() -> dict[str, Array]:
    """The contents of truths.npz."""
    with np.load(Path(__file__).with_name("truths.npz")) as archive:
        return dict(archive)


def _checked(problem: str, number: int) -> int:
    if checks.count("truth", number, 1) > COUNT[problem]:
        raise ValueError(
            f"there is no truth {number} of the authors' for {problem}: "
            f"the last one is number {COUNT[problem]}"
        )
    return int(number)


def darcy_truth(number: int) -> Array:
    """The authors' true field, as coefficients of our modes."""
    return stored()["darcy.truths"][_checked("darcy", number) - 1].copy()


def kind(number: int) -> str:
    """The kind of a Darcy truth. The first mode is positive everywhere, so its sign decides."""
    return LOW if darcy_truth(number)[0] < 0 else HIGH


def balanced(count: int) -> list[int]:
    """The numbers of `count` Darcy truths: the first of each kind, then the second, and so on."""
    _checked("darcy", count)
    numbers = range(1, COUNT["darcy"] + 1)
    low, high = ([number for number in numbers if kind(number) == each] for each in (LOW, HIGH))
    in_turn = [number for pair in zip_longest(low, high) for number in pair if number]
    return in_turn[:count]


class AuthorsDarcy(Darcy):
    """Darcy with one of the authors' true fields, and the noise that goes with it.

    For truths 1 and 3 we also have the authors' modes, and the parameters are coefficients of
    those. That matters to UKI alone, whose members lie along the coordinate axes.
    """

    _rotation: Array | None = None

    def __init__(self, number: int) -> None:
        super().__init__("authors")
        range_before = np.ptp(self.forward(self.truth))
        self._rotation = stored().get(f"darcy.{number}.rotation")
        if self._rotation is None:
            self.truth = darcy_truth(number)
        self.noise_cov = self.noise_cov * np.ptp(self.forward(self.truth)) / range_before

    def _rows(self, members: ArrayLike) -> Array:
        rows = super()._rows(members)
        return rows if self._rotation is None else rows @ self._rotation.T


class AuthorsLorenz96(Lorenz96):
    """The authors' script draws y itself from the attractor, so no true parameters are known."""

    def __init__(self) -> None:
        super().__init__("authors")
        self.truth = np.full_like(self.truth, np.nan)

    def observe(self, rng: np.random.Generator) -> Array:
        """Draw y."""
        exact = stored()["lorenz96.y_without_noise"]
        return exact + np.sqrt(self.noise_cov) * rng.standard_normal(len(exact))


@dataclass(frozen=True)
class AuthorsTruth(OtherTruth):
    """An experiment on the authors' truth number `truth`, with noise and ensembles of our own."""

    problems = tuple(COUNT)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("setup", self.setup, ["authors"])
        _checked(self.problem, self.truth)

    def make_problem(self) -> Problem:
        return AuthorsDarcy(self.truth) if self.problem == "darcy" else AuthorsLorenz96()
