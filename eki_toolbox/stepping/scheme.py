"""The paper's stepping rule: an update with the given Δt, and then the nudge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eki import checks
from eki.algorithm import coefficient, nudge
from eki.checks import Array, Schedule, TimeStep
from eki.failures import Evaluation, Mask
from eki.methods import Method
from eki.updates import Misfit
from eki_toolbox.stepping.history import Record


@dataclass
class Memory:
    """What the nudge keeps from one update to the next."""

    schedule: Schedule
    ensemble: Array  # uⱼ
    j: int = 0  # the updates since the momentum began


@dataclass(frozen=True)
class Nesterov:
    """Algorithm 1, 2 or 3, as `method` has it."""

    method: Method
    dt: TimeStep
    momentum: Memory
    members: Array  # vⱼ
    mean: Array
    iteration: int = 0

    @classmethod
    def start(cls, method: Method, ensemble: Array, dt: TimeStep, momentum: Schedule) -> Self:
        return cls(method, dt, Memory(momentum, ensemble), ensemble, method.centre(ensemble))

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
        momentum = Memory(self.momentum.schedule, ensemble, self.momentum.j + 1)
        weight = coefficient(momentum.schedule, momentum.j)  # Algorithm 1, line 4
        members, still = nudge(ensemble, self.ensemble, weight), self.method.not_nudged(ok)
        members[still] = ensemble[still]
        return replace(self, momentum=momentum, members=members), 0.0 if still.all() else weight

    def stop(self, evaluation: Evaluation) -> tuple[Self, Record]:
        momentum, failures = replace(self.momentum, ensemble=self.members), evaluation.failures
        mean = self.method.centre(self.members[failures.ok])
        after = replace(self, momentum=momentum, mean=mean, iteration=self.iteration + 1)
        return after, Record(self.method.misfit(evaluation).cost, mean, failures.failed, 0.0, 0.0)

    def state(self) -> dict[str, Any]:
        arrays = {"ensemble": self.ensemble, "members": self.members, "estimate": self.mean}
        return arrays | {"age": self.momentum.j, "steps": self.iteration}

    @classmethod
    def restore(cls, method: Method, dt: TimeStep, momentum: Schedule, state: Mapping) -> Self:
        fresh = cls.start(method, state["ensemble"], dt, momentum)
        fresh.momentum.j, members = state["age"], np.ascontiguousarray(state["members"])
        return replace(fresh, members=members, mean=state["estimate"], iteration=state["steps"])


@dataclass(frozen=True)
class Around:
    """The base of a rule that leaves the members to an `inner` one."""

    inner: Nesterov

    members = property(lambda self: self.inner.members)
    ensemble = property(lambda self: self.inner.ensemble)
    mean = property(lambda self: self.inner.mean)
