"""Judge a step: accept or reject the point that was tried, and set the trust radius."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.linalg import norm

from eki.checks import Array
from eki_toolbox.calibration.automatic.jacobian import (
    SURE,
    TINY,
    UNKNOWN,
    WIDE_ERROR,
    LinearModel,
    Sample,
)
from eki_toolbox.calibration.automatic.proposal import Subproblem

FIRST_RADIUS, SECOND_RADIUS, LEAST_RADIUS = 3.0, 1.0, 1e-10  # the second is for a new beginning
# A step that keeps a POOR share of its promise halves the radius, and a GOOD one doubles it.
POOR, GOOD = 0.1, 0.75  # the defaults of DFO-LS 1.6 are 0.1 and 0.7, with the same two factors
CUT, TRIM = 0.3, 0.7  # the factors on the radius after a rejection, and for a second chance
SLOW = 0.8  # the Hessian is used only after a step that left more than this share of the cost
ASTRAY = 2  # and it learns nothing from a step that raised the cost by this factor
# The key in a checkpoint of each field of a search.
_KEYS = {"radius": "radius", "hessian": "hessian", "use_hessian": "use_hessian"}
_KEYS |= {"wide": "rough", "predicted": "promise", "rises": "strikes"}


@dataclass(frozen=True)
class Search:
    """Where the search stands, and how far it trusts its next step."""

    model: LinearModel  # about the point from which the next step starts
    radius: float = FIRST_RADIUS
    wide: bool = True  # the slopes are still those of the first, wide evaluation
    anchor: LinearModel | None = None  # where to go back to, while a rise has its second chance
    hessian: Array | None = None
    use_hessian: bool = False
    predicted: float = 0.0  # the cost that the point being tried should have
    rises: int = 0  # the steps in a row that did not lower the cost

    def judged(self, problem: Subproblem, sample: Sample) -> Self:
        """The search after the step that `problem` proposed has given this sample."""
        old, anchor = self.model, self.anchor or self.model
        new = (old.doubted(WIDE_ERROR) if self.wide else old).updated(sample)
        # Near a pole the noise is wild. It must neither excuse a wild cost nor average it away.
        slack = min(new.jitter, SURE * anchor.jitter)
        seen = problem.cost(sample.point, sample.residual)
        if seen > problem.cost(new.point, new.residual) + SURE * slack:
            new = new._replace(residual=sample.residual)
        accepted = replace(self, model=new, wide=False, anchor=None, rises=0)
        if np.array_equal(new.point, old.point):
            return accepted
        before = problem.cost(old.point, old.residual)
        cost = problem.cost(new.point, new.residual)
        level = problem.cost(anchor.point, anchor.residual)  # the cost to beat
        distance = float(norm(new.point - old.point))
        if cost < level + slack:
            radius = self._radius_after(before - cost, before - self.predicted, slack, distance)
            after = replace(accepted, radius=radius)
        elif self._may_come_down(problem._replace(model=new, hessian=None), level, distance):
            radius = TRIM * distance / (1 + self.rises)
            after = replace(accepted, radius=radius, anchor=anchor, rises=self.rises + 1)
        else:
            failed = old if self.anchor else new  # a second chance is not what went too far
            went = float(norm(failed.point - anchor.point))
            after = self.shortened(went, anchor._replace(length=new.length), anchor=None)
        if self.wide or cost >= ASTRAY * before:
            return after
        return after.with_curvature(problem, new, before, cost)

    def _radius_after(self, fall: float, promised: float, slack: float, distance: float) -> float:
        kept = (fall + slack) / (max(promised, 0) + slack)
        if kept > GOOD:
            return max(self.radius, 2 * distance)
        if kept < POOR and promised > slack:
            return distance / 2
        return self.radius

    def _may_come_down(self, ahead: Subproblem, level: float, distance: float) -> bool:
        """In a narrow valley a good step often ends up the side, and a short one comes down again.

        A step from wide slopes gets no such chance, since it may have crossed into another basin.
        """
        fresh = self.rises == (1 if self.anchor else 0)  # no rejection yet, and one chance at most
        if self.wide or not fresh:
            return False
        point, _ = ahead.solve(CUT * distance)
        return ahead.cost(point) < level

    def shortened(self, distance: float, model: LinearModel, anchor: LinearModel | None) -> Self:
        """The search after a step of this length has failed."""
        radius = max(CUT * distance, LEAST_RADIUS)
        return replace(self, model=model, anchor=anchor, radius=radius, rises=self.rises + 1)

    def begun_again(self, point: Array) -> "Search":
        """A search from this point, which remembers nothing but the model's noise."""
        old, size = self.model, float(norm(self.model.residual))
        blank = LinearModel.blank(point, old.residual, old.noise, size)
        return Search(blank._replace(residual_error=UNKNOWN * size), SECOND_RADIUS)

    def with_curvature(
        self, problem: Subproblem, new: LinearModel, before: float, cost: float
    ) -> Self:
        """Update the Hessian. Use it if progress is slow and it would have predicted better."""
        hessian = np.zeros_like(new.slope_errors) if self.hessian is None else self.hessian
        plain = problem._replace(hessian=None).cost(new.point)
        curved = problem._replace(hessian=hessian).cost(new.point)
        use = abs(curved - cost) < abs(plain - cost) and cost > SLOW * before
        return replace(self, hessian=_secant_update(hessian, problem.model, new), use_hessian=use)

    def state(self) -> dict[str, Any]:
        anchor = self.anchor.state("auto_anchor") if self.anchor else {}
        own = {f"auto_{key}": getattr(self, field) for field, key in _KEYS.items()}
        return self.model.state("auto_model") | anchor | own

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self | None:
        if (model := LinearModel.restore(state, "auto_model")) is None:
            return None
        own = {field: state[f"auto_{key}"] for field, key in _KEYS.items()}
        return cls(model, anchor=LinearModel.restore(state, "auto_anchor"), **own)


def _secant_update(hessian: Array, old: LinearModel, new: LinearModel) -> Array:
    """Learn Σ rᵢ∇²rᵢ from one step, by Dennis, Gay and Welsch's sized secant update."""
    step = new.point - old.point
    wanted = (new.slopes - old.slopes) @ new.residual
    change = new.slopes @ new.residual - old.slopes @ old.residual
    hessian = hessian * np.minimum(1, abs(wanted @ step) / (abs(step @ hessian @ step) + TINY))
    weights = change if change @ step > 1e-3 * norm(change) * norm(step) else step
    weights = weights / (weights @ step)
    wrong = wanted - hessian @ step
    half = np.outer(wrong - wrong @ step / 2 * weights, weights)
    return hessian + half + half.T
