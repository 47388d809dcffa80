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
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.algorithm import coefficient
from eki.checks import Array, Schedule, TimeStep
from eki.failures import Mask
from eki.methods import EnsembleMethod, Method, Unscented
from eki.updates import Misfit, centre_on_mean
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


def checked_momentum(momentum: Any) -> Schedule:
    """Any momentum that the paper has, or "auto" for ours."""
    return checks.momentum(momentum, [*checks.SCHEDULES, "auto"])


@dataclass(frozen=True)
class AutoMomentum(Nesterov):
    """The stepping rule of `momentum="auto"`. Members that failed have no say, and no nudge."""

    last_update: Array | None = None

    def nudged(self, ensemble: Array, misfit: Misfit, ok: Mask) -> tuple[Self, float]:
        momentum, moving = replace(self.momentum, ensemble=ensemble), ~self.method.not_nudged(ok)
        if not moving.any():
            return replace(self, momentum=momentum, members=ensemble, last_update=None), 0.0
        rows = ... if moving.all() else moving
        previous, seen, updated = self.ensemble[rows], self.members[rows], ensemble[rows]
        update, reshaping = centre_on_mean(updated - seen)
        nudge = (seen - previous).mean(axis=0)
        last_update = np.zeros_like(update) if self.last_update is None else self.last_update
        now, pushed, before = in_units_of_spread(np.array([update, nudge, last_update]), seen)
        momentum.j = 1 if turned_back(now, pushed) else momentum.j + 1
        weight = coefficient("recursive", momentum.j)

        push = nudge + update + boost(now, before) * update
        if isinstance(self.method, Unscented):
            # UKI widens its sigma points at every iteration. A spread that grows like this
            # lengthens the steps, so it is pushed on and not held back.
            reshaping += centre_on_mean(updated - previous)[1]
        else:
            reshaping *= -RELAXATION
        members = ensemble.copy()
        members[rows] += weight * (push + reshaping)
        return replace(self, momentum=momentum, members=members, last_update=update), weight

    def state(self) -> dict[str, Any]:
        return super().state() | {"momentum_rule": 2, "last_update": self.last_update}

    @classmethod
    def restore(cls, method: Method, dt: TimeStep, momentum: Schedule, state: Mapping) -> Self:
        rule = super().restore(method, dt, momentum, state)
        return replace(rule, last_update=state["last_update"])


def rule_for(momentum: Schedule) -> type[Nesterov]:
    """The stepping rule that serves this `momentum`."""
    return AutoMomentum if momentum == "auto" else Nesterov


class Momentum:
    """The nudge alone, to put around an update of your own.

    Args:
        ensemble: The first members, which the model sees first. With `momentum="auto"`, the first
            axis must run over the members.
        momentum: `"none"`, the paper's `"original"` or `"recursive"`, a constant in [0, 1), a
            function from j = 1, 2, … to λⱼ, or `"auto"` for ours.

    Here an update has moved two members by 1 each, and the nudge moves them half as far again.

    >>> import eki
    >>> momentum = eki.Momentum([[0.0], [4.0]], 0.5)
    >>> momentum.nudge([[1.0], [3.0]]).ravel()
    array([1.5, 2.5])
    """

    def __init__(self, ensemble: ArrayLike, momentum: Schedule | None = "recursive") -> None:
        schedule, members = checked_momentum(momentum), checks.finite("ensemble", ensemble)
        self._shape, rows = members.shape, members.reshape(len(np.atleast_1d(members)), -1)
        if schedule == "auto" and len(rows) < 2:
            raise ValueError(
                'momentum="auto" needs an ensemble of shape (members, parameters) with at least '
                f"2 members, not {self._shape}"
            )
        self.weight = 0.0  # the last λ
        self._rule: Any = rule_for(schedule).start(EnsembleMethod(False, 0), rows, 1.0, schedule)

    def nudge(self, updated_ensemble: ArrayLike) -> Array:
        """Take the ensemble after an update, and return what the model sees next."""
        updated = checks.finite("updated_ensemble", updated_ensemble)
        if updated.shape != self._shape:
            raise ValueError(
                f"updated_ensemble has shape {updated.shape}, but must keep {self._shape}"
            )
        rows = updated.reshape(self._rule.members.shape)
        self._rule, self.weight = self._rule.nudged(rows, None, np.ones(len(rows), bool))
        return self._rule.members.reshape(self._shape).copy()
