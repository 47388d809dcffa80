"""The paper's nudge as an object, which remembers the ensemble from one update to the next."""

from typing import Any

from numpy.typing import ArrayLike

from eki import checks
from eki.algorithm import coefficient, nudge
from eki.checks import Array, Schedule


def checked_momentum(momentum: Any) -> Schedule:
    """Any momentum that the paper has, or "auto" for ours."""
    return checks.momentum(momentum, [*checks.SCHEDULES, "auto"])


class Momentum:
    """The nudge alone, around anyone's update. `ensemble` is u₀, which the model sees first.

    >>> momentum = Momentum([[0.0], [4.0]], 0.5)
    >>> momentum.nudge([[1.0], [3.0]]).ravel()
    array([1.5, 2.5])
    """

    def __init__(self, ensemble: ArrayLike, momentum: Schedule | None = "recursive") -> None:
        self.schedule = checked_momentum(momentum)
        if self.schedule == "auto":
            raise ValueError('momentum="auto" is not the paper\'s: use eki.Momentum for it')
        self.ensemble = checks.finite("ensemble", ensemble)  # uⱼ
        self.j, self.weight = 0, 0.0  # the updates so far, and the last λⱼ

    def nudge(self, updated_ensemble: ArrayLike) -> Array:
        """Take the ensemble after an update, and return what the model sees next."""
        updated = checks.finite("updated_ensemble", updated_ensemble)
        if updated.shape != self.ensemble.shape:
            raise ValueError(
                f"updated_ensemble has shape {updated.shape}, but must keep {self.ensemble.shape}"
            )
        return self.advance(updated).copy()

    def advance(self, updated: Array) -> Array:
        """`nudge` with no check or copy: vⱼ = uⱼ + λⱼ (uⱼ − uⱼ₋₁). Algorithm 1, line 5."""
        weight, previous = coefficient(self.schedule, self.j + 1), self.ensemble
        self.ensemble, self.j, self.weight = updated, self.j + 1, weight
        return nudge(updated, previous, weight)
