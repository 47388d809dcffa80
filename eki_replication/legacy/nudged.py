"""dt="auto" with momentum added, to show that the automatic step gains nothing from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eki.algorithm import coefficient
from eki.checks import Array
from eki.failures import Evaluation
from eki_toolbox.calibration.automatic.rule import TrustRegion
from eki_toolbox.calibration.automatic.search import Search
from eki_toolbox.stepping.history import Record


@dataclass(frozen=True)
class NudgedTrustRegion(TrustRegion):
    """dt="auto" with the recursive nudge on each step that the trust radius has cut short."""

    last_point: Array | None = None
    age: int = 0

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        search = self.search
        last = search.model.point if search else None
        age = 1 if search and search.rises else self.age + 1
        return super(NudgedTrustRegion, replace(self, last_point=last, age=age)).step(evaluation)

    def candidate(self, search: Search) -> tuple[Array, float]:
        point, dt = super().candidate(search)
        here = search.model.point
        if self.last_point is None or np.linalg.norm(point - here) < 0.99 * search.radius:
            return point, dt
        return point + coefficient("recursive", self.age) * (here - self.last_point), dt
