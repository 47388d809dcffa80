"""ITEM, triple momentum and Adam around a Kalman update, which notebook 14 ranks.

Each was made for gradient descent. Here the Kalman update stands in for the gradient step
−∇f / L. An accelerator is told that step, and answers with the move to make in its place: the
way from the point that the model has just seen to the point that it sees next.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from eki import checks
from eki.checks import Array
from eki.failures import Evaluation
from eki.methods import Method
from eki_toolbox.stepping.history import Record
from eki_toolbox.stepping.scheme import Nesterov

# Kingma and Ba's defaults: β₁, β₂ and ε.
_STEP_MEMORY = 0.9
_SQUARE_MEMORY = 0.999
_EPSILON = 1e-8


def _check_curvature_ratio(q: float) -> None:
    if not (checks.is_number(q) and 0 < q < 1):
        raise ValueError(f"q is a ratio of curvatures, and must lie between 0 and 1, not {q!r}")


@dataclass(frozen=True)
class TripleMomentum:
    """Van Scoy, Freeman and Lynch (2018). `q` is the cost's least curvature over its greatest."""

    q: float
    _: KW_ONLY
    velocity: Array | float = 0.0  # ξₖ − ξₖ₋₁

    def __post_init__(self) -> None:
        _check_curvature_ratio(self.q)

    def move(self, step: Array) -> tuple[Self, Array]:
        rho = 1 - math.sqrt(self.q)
        beta = rho**2 / (2 - rho)
        gamma = beta / (1 + rho)
        velocity = beta * self.velocity + (1 + rho) * step
        return replace(self, velocity=velocity), (1 + gamma) * velocity - gamma * self.velocity


@dataclass(frozen=True)
class Item:
    """The information-theoretic exact method of Taylor and Drori (2021), with `q` as above.

    Its coefficients change from step to step, and tend to those of triple momentum.
    """

    q: float
    _: KW_ONLY
    progress: float = 0.0  # Aₖ
    lead: Array | float = 0.0  # zₖ − yₖ, where yₖ is the point that the model has seen

    def __post_init__(self) -> None:
        _check_curvature_ratio(self.q)

    def _after(self, progress: float) -> float:
        """Aₖ₊₁ from Aₖ."""
        root = math.sqrt((1 + progress) * (1 + self.q * progress))
        return ((1 + self.q) * progress + 2 * (1 + root)) / (1 - self.q) ** 2

    def move(self, step: Array) -> tuple[Self, Array]:
        q = self.q
        # Aₖ grows geometrically, and would overflow. The coefficients settle long before that.
        before = min(self.progress, 1e100)
        progress = self._after(before)
        delta = ((1 - q) ** 2 * progress - (1 + q) * before) / (2 * (1 + q + q * before))
        beta = progress / ((1 - q) * self._after(progress))
        ahead = (1 - q * delta) * self.lead + delta * step  # zₖ₊₁ − yₖ
        move = (1 - beta) * ahead + beta * step
        return replace(self, progress=progress, lead=ahead - move), move


@dataclass(frozen=True)
class Adam:
    """Kingma and Ba (2015). `rate` is the length of the first move in each parameter."""

    rate: float
    _: KW_ONLY
    count: int = 0
    steps: Array | float = 0.0  # the running mean of the steps
    squares: Array | float = 0.0  # and that of their squares

    def __post_init__(self) -> None:
        if not (checks.is_number(self.rate) and self.rate > 0):
            raise ValueError(f"rate must be a positive number, not {self.rate!r}")

    def move(self, step: Array) -> tuple[Self, Array]:
        count = self.count + 1
        steps = _STEP_MEMORY * self.steps + (1 - _STEP_MEMORY) * step
        squares = _SQUARE_MEMORY * self.squares + (1 - _SQUARE_MEMORY) * step**2
        direction = steps / (1 - _STEP_MEMORY**count)
        size = np.sqrt(squares / (1 - _SQUARE_MEMORY**count))
        after = replace(self, count=count, steps=steps, squares=squares)
        return after, self.rate * direction / (size + _EPSILON)


Accelerator = TripleMomentum | Item | Adam
ACCELERATORS: dict[str, type[Accelerator]] = {
    "ITEM": Item,
    "triple momentum": TripleMomentum,
    "Adam": Adam,
}


@dataclass(frozen=True, kw_only=True)
class Accelerated(Nesterov):
    """The plain update, and then an accelerator's move. It cannot be saved as a checkpoint."""

    accelerator: Accelerator
    each_member: bool  # or else the whole ensemble follows the move of its mean
    unit: Array  # each parameter's initial spread, in which Adam's rate is measured

    @classmethod
    def around(
        cls, method: Method, ensemble: Array, dt: float, accelerator: Accelerator, each_member: bool
    ) -> Self:
        spread = ensemble.std(axis=0)
        return cls(
            **vars(Nesterov.start(method, ensemble, dt, "none")),
            accelerator=accelerator,
            each_member=each_member,
            unit=np.where(spread > 0, spread, 1.0),
        )

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        after, record = super().step(evaluation)
        ok = evaluation.failures.ok
        step = after.mean - self.method.centre(self.members[ok])
        if self.each_member:  # a failed member was drawn anew, so it has no step of its own
            step = np.where(ok[:, None], after.ensemble - self.members, step)
        accelerator, move = self.accelerator.move(step / self.unit)
        members = after.ensemble - step + move * self.unit
        return replace(after, members=members, accelerator=accelerator), record
