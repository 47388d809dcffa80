"""The paper's stepping rule: an update with the given Δt, and then the nudge."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eki import checks
from eki.checks import Array, Schedule, TimeStep
from eki.failures import Evaluation, Mask
from eki.methods import Method
from eki.updates import Misfit
from eki_toolbox.stepping.history import Record
from eki_toolbox.stepping.momentum import Momentum


@dataclass(frozen=True)
class Nesterov:
    """Algorithm 1, 2 or 3, as `method` has it."""

    method: Method
    dt: TimeStep
    momentum: Momentum  # which holds uⱼ
    members: Array  # vⱼ
    mean: Array
    iteration: int = 0

    @classmethod
    def start(cls, method: Method, ensemble: Array, dt: TimeStep, momentum: Schedule) -> Self:
        nudger = Momentum(ensemble, momentum)
        return cls(method, dt, nudger, nudger.ensemble, method.centre(nudger.ensemble))

    @property
    def ensemble(self) -> Array:
        return self.momentum.ensemble

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        misfit, failures = self.method.misfit(evaluation), evaluation.failures
        dt = checks.dt_at(self.dt, self.iteration + 1)
        ensemble, mean = self.method.update(  # Algorithm 1, lines 6 and 7
            self.members, misfit, failures.ok, dt, self.iteration
        )
        after, weight = self.nudged(ensemble, misfit, failures.ok)
        after = replace(after, mean=mean, iteration=self.iteration + 1)
        return after, Record(misfit.cost, mean, failures.failed, dt, weight)

    def nudged(self, ensemble: Array, misfit: Misfit, ok: Mask) -> tuple[Self, float]:
        """The state that follows an update to `ensemble`, and the λ that was used."""
        momentum = copy(self.momentum)
        members = momentum.advance(ensemble)  # Algorithm 1, lines 4 and 5
        still = self.method.not_nudged(ok)
        if still.any():
            members[still] = ensemble[still]
        weight = 0.0 if still.all() else momentum.weight
        return replace(self, momentum=momentum, members=members), weight

    def stop(self, evaluation: Evaluation) -> tuple[Self, Record]:
        momentum, failures = copy(self.momentum), evaluation.failures
        momentum.ensemble, mean = self.members, self.method.centre(self.members[failures.ok])
        after = replace(self, momentum=momentum, mean=mean, iteration=self.iteration + 1)
        return after, Record(self.method.misfit(evaluation).cost, mean, failures.failed, 0.0, 0.0)

    def retreat(self, evaluation: Evaluation) -> None:
        return None

    def state(self) -> dict[str, Any]:
        arrays = {"ensemble": self.ensemble, "members": self.members, "estimate": self.mean}
        return arrays | {"age": self.momentum.j, "steps": self.iteration}

    @classmethod
    def restore(cls, method: Method, dt: TimeStep, momentum: Schedule, state: Mapping) -> Self:
        fresh = cls.start(method, state["ensemble"], dt, momentum)
        fresh.momentum.j, members = state["age"], np.ascontiguousarray(state["members"])
        return replace(fresh, members=members, mean=state["estimate"], iteration=state["steps"])
