"""dt="misfit": the data-misfit controller of Iglesias and Yang (2021).

A step of Δt uses the data as if their noise were Γ/Δt. Steps that sum to 1 therefore use the data
exactly once, and carry an ensemble from the prior to the posterior. The controller takes short
steps while the members fit badly, and longer ones as they improve.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eki.algorithm import nudge
from eki.failures import Evaluation
from eki.updates import Misfit
from eki_toolbox.extensions.localized import Localized
from eki_toolbox.extensions.momentum import AutoMomentum
from eki_toolbox.stepping.history import Record
from eki_toolbox.stepping.scheme import Around

_LONGEST = 1e100  # a collapsed ensemble asks for an infinite step
_FASTEST_GROWTH = 5.0  # of the total time, in a step that is lengthened
_PAST_ROUNDING = 1 + 1e-9  # a step that is meant to reach the end must not fall just short


@np.errstate(divide="ignore", over="ignore")
def misfit_step(misfit: Misfit) -> float:
    """Δt = max(m / mean, √(m / variance)) of the members' costs, with 2m observations."""
    costs = np.sum((misfit.anomalies - misfit.residual) ** 2, axis=1) / 2
    half = len(misfit.residual) / 2
    step = max(half / costs.mean(), np.sqrt(half / costs.var(ddof=1)))
    return float(min(step, _LONGEST))


@dataclass(frozen=True)
class MisfitController(Around):
    """Steps as `inner` does, with any momentum, but chooses each Δt itself.

    The step that would pass `end` is shortened to reach it. Later steps are not shortened.
    """

    time: float = 0.0  # the sum of the steps so far
    end: float = 1.0

    @property
    def finished(self) -> bool:
        return self.time >= self.end

    def wanted_step(self, evaluation: Evaluation) -> float:
        return misfit_step(self.inner.method.misfit(evaluation))

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        dt = self.wanted_step(evaluation)
        time = self.time + dt
        if self.time < self.end <= time:
            dt, time = self.end - self.time, self.end
        inner, record = replace(self.inner, dt=dt).step(evaluation)
        return replace(self, inner=inner, time=time), record

    def stop(self, evaluation: Evaluation) -> tuple[Self, Record]:
        inner, record = self.inner.stop(evaluation)
        return replace(self, inner=inner), record

    def state(self) -> dict[str, Any]:
        return self.inner.state() | {"time": self.time}


@dataclass(frozen=True)
class LocalizedController(MisfitController):
    """The controller for a localized method, which differs in two ways.

    Every localized step adds sampling noise, and the controller's last steps are its most timid.
    So a step is at least as long as it must be to finish in the number of steps that the taper
    asks for, with the total time growing by the same factor in each.

    Steps so long leave the mean little way to go, and a whole nudge carries it too far. So our
    momentum nudges at a reduced `strength` here. Any other momentum is used as it was given.
    """

    strength: float = 0.3

    def wanted_step(self, evaluation: Evaluation) -> float:
        dt, method = super().wanted_step(evaluation), self.inner.method
        assert isinstance(method, Localized)
        if self.finished or not self.time:
            return dt
        left = max(method.taper.steps - self.inner.iteration, 1)
        growth = min((self.end / self.time) ** (1 / left), _FASTEST_GROWTH)
        return max(dt, (growth - 1) * self.time * _PAST_ROUNDING)

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        after, record = super().step(evaluation)
        if not isinstance(self.inner, AutoMomentum):
            return after, record
        members = nudge(after.ensemble, after.members, -self.strength)
        weaker = replace(after, inner=replace(after.inner, members=members))
        return weaker, record._replace(momentum=self.strength * record.momentum)
