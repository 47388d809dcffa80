"""Our momentum, `momentum="auto"`: push the ensemble's mean on, and hold its collapse back.

The paper's nudge moves each member along its own last step. That also speeds up the collapse, and
a collapsed ensemble takes tiny steps. So we treat the mean m and the deviations X from it apart.
With the paper's recursive λ,

    m ← m + λ (the mean's last step) + λ b (what the update did to the mean)
    X ← X − ½ λ (what the update did to the deviations)

The boost b is large while successive updates agree, and λ restarts from 0 when an update pushes
back against the last nudge. docs/momentum.md has the reasons, the sources and the measurements.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from eki.algorithm import coefficient
from eki.checks import Array, Schedule, TimeStep
from eki.failures import Mask
from eki.methods import Method, Unscented
from eki.updates import Misfit, centre_on_mean
from eki_toolbox.stepping import momentum as paper
from eki_toolbox.stepping.scheme import Nesterov

RELAXATION = 0.5  # times λ, the share of each update's collapse that is undone
LARGEST_BOOST = 10.0
_THINNEST = 1e-6  # the ensemble counts as flat where it is this much thinner than at its widest
_ROUNDING = 1e-9  # a nudge this much shorter than the update has no direction


def in_units_of_spread(moves: Array, members: Array) -> Array:
    """Each move as the shortest combination of the members' deviations that comes closest to it.

    Lengths and angles of these combinations do not depend on the parameters' units or axes.
    """
    deviations = centre_on_mean(members)[1]
    scale = np.abs(deviations).max(axis=0)
    varied = np.isfinite(scale) & (scale > 0)
    deviations = deviations.compress(varied, axis=1)
    deviations /= scale[varied]
    moves = moves[:, varied] / scale[varied]
    if len(deviations) > deviations.shape[1]:
        return moves @ np.linalg.pinv(deviations, _THINNEST)
    # The same, and much faster with many parameters.
    products = deviations @ deviations.T
    return moves @ deviations.T @ np.linalg.pinv(products, _THINNEST**2, hermitian=True)


def turned_back(update: Array, nudge: Array) -> bool:
    """Whether the update pushes back against the nudge that came before it."""
    return bool(update @ nudge < -_ROUNDING * (update @ update))


def boost(update: Array, last_update: Array) -> float:
    """b. If each update differs from the last by a fifth, about five more like it are to come."""
    length = np.linalg.norm(update)
    change = np.linalg.norm(update - last_update)
    return float(length / (change + length / LARGEST_BOOST)) if length else 0.0


class Nudged(NamedTuple):
    members: Array  # vⱼ
    age: int  # the j of λⱼ, which counts the updates since the last restart
    weight: float  # λⱼ
    update: Array  # what the update did to the mean


def our_nudge(
    previous: Array, seen: Array, updated: Array, age: int, last_update: Array, *, grows: bool
) -> Nudged:
    """The nudge after an update has taken `seen`, vⱼ₋₁, to `updated`, uⱼ. `previous` is uⱼ₋₁.

    UKI widens its sigma points at every iteration. A spread that `grows` like this lengthens the
    steps, so it is pushed on and not held back.
    """
    update, reshaping = centre_on_mean(updated - seen)
    nudge = (seen - previous).mean(axis=0)
    now, pushed, before = in_units_of_spread(np.array([update, nudge, last_update]), seen)
    age = 1 if turned_back(now, pushed) else age + 1
    weight = coefficient("recursive", age)

    step = nudge + update
    push = step + boost(now, before) * update
    if grows:
        reshaping += centre_on_mean(updated - previous)[1]
    else:
        reshaping *= -RELAXATION
    return Nudged(updated + weight * (push + reshaping), age, weight, update)


class Momentum(paper.Momentum):
    """The nudge alone, around anyone's update. `ensemble` is u₀, which the model sees first.

    `momentum` is as for `eki.EKI`. With "auto", the first axis of `ensemble` must be the members.

    >>> momentum = Momentum([[0.0], [4.0]], 0.5)
    >>> momentum.nudge([[1.0], [3.0]]).ravel()
    array([1.5, 2.5])
    """

    def __init__(self, ensemble: ArrayLike, momentum: Schedule | None = "recursive") -> None:
        self._ours = paper.checked_momentum(momentum) == "auto"
        super().__init__(ensemble, "recursive" if self._ours else momentum)
        if not self._ours:
            return
        if self.ensemble.ndim == 0 or len(self.ensemble) < 2:
            raise ValueError(
                'momentum="auto" needs an ensemble of shape (members, parameters) with at least '
                f"2 members, not {self.ensemble.shape}"
            )
        self.schedule = "auto"
        self._seen = self.ensemble.reshape(len(self.ensemble), -1)
        self._last_update = np.zeros(self._seen.shape[1])

    def advance(self, updated: Array) -> Array:
        if not self._ours:
            return super().advance(updated)
        previous = self.ensemble.reshape(self._seen.shape)
        rows = updated.reshape(self._seen.shape)
        nudged = our_nudge(previous, self._seen, rows, self.j, self._last_update, grows=False)
        self.ensemble, self.j, self.weight = updated, nudged.age, nudged.weight
        self._seen, self._last_update = nudged.members, nudged.update
        return nudged.members.reshape(updated.shape)


@dataclass(frozen=True)
class AutoMomentum(Nesterov):
    """The stepping rule of `momentum="auto"`. Members that failed have no say, and no nudge."""

    last_update: Array | None = None

    @classmethod
    def start(cls, method: Method, ensemble: Array, dt: TimeStep, momentum: Schedule) -> Self:
        return super().start(method, ensemble, dt, "recursive")

    def nudged(self, ensemble: Array, misfit: Misfit, ok: Mask) -> tuple[Self, float]:
        momentum = copy(self.momentum)
        momentum.ensemble = ensemble
        moving = ~self.method.not_nudged(ok)
        if not moving.any():
            return replace(self, momentum=momentum, members=ensemble, last_update=None), 0.0
        rows = ... if moving.all() else moving
        nudged = our_nudge(
            self.ensemble[rows],
            self.members[rows],
            ensemble[rows],
            momentum.j,
            np.zeros_like(self.mean) if self.last_update is None else self.last_update,
            grows=isinstance(self.method, Unscented),
        )
        momentum.j = nudged.age
        members = ensemble.copy()
        members[rows] = nudged.members
        after = replace(self, momentum=momentum, members=members, last_update=nudged.update)
        return after, nudged.weight

    def state(self) -> dict[str, Any]:
        return super().state() | {"momentum_rule": 2, "last_update": self.last_update}

    @classmethod
    def restore(cls, method: Method, dt: TimeStep, momentum: Schedule, state: Mapping) -> Self:
        rule = super().restore(method, dt, momentum, state)
        return replace(rule, last_update=state["last_update"])


def rule_for(momentum: Schedule) -> type[Nesterov]:
    """The stepping rule that serves this `momentum`."""
    return AutoMomentum if momentum == "auto" else Nesterov
