"""What momentum="auto" meant in checkpoints of formats 1 and 2, which go on with it.

It nudges only the mean, and begins anew when the cost rises.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eki.checks import Array, Schedule, TimeStep
from eki.failures import Evaluation
from eki.methods import Method
from eki_toolbox.stepping.history import Record
from eki_toolbox.stepping.scheme import Nesterov


@dataclass(frozen=True)
class Restarted(Nesterov):
    """The paper's rule, with j set back when the cost rises (O'Donoghue and Candès, 2015)."""

    last_cost: float = np.inf

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        rose = self.method.misfit(evaluation).cost > self.last_cost
        momentum = replace(self.momentum, j=0) if rose else self.momentum
        after, record = super(Restarted, replace(self, momentum=momentum)).step(evaluation)
        return replace(after, last_cost=record.cost), record

    def state(self) -> dict[str, Any]:
        return super().state() | {"last_cost": self.last_cost}

    @classmethod
    def restore(cls, method: Method, dt: TimeStep, momentum: Schedule, state: Mapping) -> Self:
        return replace(super().restore(method, dt, momentum, state), last_cost=state["last_cost"])


class MeanMomentum(Restarted):
    """All members get the mean of their recursive nudges, which leaves the spread alone."""

    @classmethod
    def start(cls, method: Method, ensemble: Array, dt: TimeStep, momentum: Schedule) -> Self:
        return super().start(method, ensemble, dt, "recursive")

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        after, record = super().step(evaluation)
        if record.momentum:
            moving, members = ~self.method.not_nudged(evaluation.failures.ok), after.ensemble.copy()
            members[moving] += (after.members - after.ensemble)[moving].mean(axis=0)
            after = replace(after, members=members)
        return after, record
