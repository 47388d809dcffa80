"""dt="auto": a derivative-free Levenberg–Marquardt method, with the ensemble as its probes.

A Kalman step of the mean is a Gauss–Newton step with damping 1/Δt. Here the damping follows from
a trust radius. Each iteration `probes` reads the slopes from the members, `search` judges the last
step, `proposal` finds the next one, and `probes` places the members round it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.linalg import norm

from eki import updates
from eki.checks import Array, Schedule
from eki.failures import Evaluation
from eki.methods import Method, Unscented
from eki_toolbox.calibration.automatic import probes, roughness
from eki_toolbox.calibration.automatic.coordinates import Coordinates
from eki_toolbox.calibration.automatic.jacobian import EXACT, LIKELY, SURE, WIDE_ERROR, LinearModel
from eki_toolbox.calibration.automatic.proposal import ONE_SIGMA, REACH, Subproblem
from eki_toolbox.calibration.automatic.search import Search
from eki_toolbox.stepping.history import Record

NOISY_ROUNDS = 3  # how often a noisy model's slopes are measured before it counts as converged
CRAWL, PATIENCE = 0.03, 20  # steps this short call for an audit, once in so many iterations
STALLED, STALLED_RADIUS = 8, 1e-7  # so many rises in a row are a stall, and so is this radius
TIE = 1e-9  # two costs that differ by no more than this share are equal
NEAR = 1e-3  # slopes hold as they are within this share of the distance over which they change
_BEST = ("member", "outputs", "cost")


class Best(NamedTuple):
    """The best member that was run, as far as the model's noise lets one tell."""

    member: Array
    outputs: Array
    cost: float


@dataclass(frozen=True)
class TrustRegion:
    """The stepping rule. It uses no momentum, and is the same for EKI, ETKI and UKI."""

    members: Array
    mean: Array
    coordinates: Coordinates
    points: Array  # the members, in the coordinates
    regularize: bool = False
    cloud: Array | None = None  # the user's ensemble, until `probes` lays out the members
    search: Search | None = None
    best: Best | None = None
    calm: int = 0  # evaluations in a row after which no step promised a lower cost
    auditing: bool = False  # the members are those of `roughness`
    rough: bool = False  # what the last audit found
    iteration: int = 0

    @classmethod
    def start(cls, method: Method, ensemble: Array, dt: str, momentum: Schedule) -> Self:
        """From a user's ensemble, whose covariance is the prior's."""
        centre = method.centre(ensemble)
        if isinstance(method, Unscented):
            deviations = method.prior_root.T
        else:
            deviations = updates.centre_on_mean(ensemble)[1] / np.sqrt(len(ensemble) - 1)
        coordinates = Coordinates.of_ensemble(centre, deviations)
        return cls(ensemble, centre, coordinates, coordinates.points(ensemble), cloud=ensemble)

    @classmethod
    def from_priors(cls, coordinates: Coordinates, size: int, regularize: bool) -> Self:
        """From the priors' centre, with `size` members a whole deviation along each parameter."""
        centre, box = coordinates.origin, coordinates.box
        points = probes.arrange(centre, np.eye(len(centre)), probes.FIRST_CHECK, size, box)
        return cls(coordinates.members(points), centre, coordinates, points, regularize)

    @property
    def ensemble(self) -> Array:
        return self.members if self.cloud is None else self.cloud

    @property
    def converged(self) -> bool:
        """Every slope has been measured and audited since a lower cost was last in sight."""
        if self.search is None or self.auditing:
            return False
        return self.calm >= self._calm_needed(self.search.model)

    def _calm_needed(self, model: LinearModel) -> int:
        rounds = math.ceil(len(model.point) / max(len(self.members) - 2, 1))
        return rounds * NOISY_ROUNDS if model.noisy else rounds

    @property
    def stalled(self) -> bool:
        if self.search is None or self.calm:
            return False
        return self.search.rises >= STALLED or self.search.radius < STALLED_RADIUS

    def subproblem(self, search: Search) -> Subproblem:
        problem = Subproblem.of(search.model, self.coordinates.box, self.regularize)
        return problem._replace(hessian=search.hessian) if search.use_hessian else problem

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        failures, search, rough = evaluation.failures, self.search, self.rough
        failures.require(2)
        costs = (failures.squares + self.regularize * norm(self.points, axis=1) ** 2) / 2
        costs[~failures.ok] = np.inf
        if search and self.auditing:
            rough = roughness.seen(search.model, self.points, evaluation.misfits)
        else:
            search = self._judged(evaluation)
        if self.cloud is None and not self.auditing:
            cost = float(costs[failures.ok.argmax()])  # the candidate's
        else:
            cost = search.model.cost(self.regularize)
        best = self._best(search.model, evaluation, costs)
        calm = self.calm + 1 if self._settled(search) else 0
        after = replace(self, best=best, calm=calm, rough=rough)
        return after.proposed(search, cost, failures.failed)

    def stop(self, evaluation: Evaluation) -> tuple[Self, Record]:
        after, record = self.step(evaluation)
        survivors = self.members[evaluation.failures.ok]
        mean = after.mean if self.cloud is None else survivors.mean(axis=0)
        return replace(after, mean=mean), record._replace(mean=mean, dt=0.0)

    def retreat(self, evaluation: Evaluation) -> tuple[Self, Record] | None:
        if (search := self.search) is None:
            return None
        distance = float(norm(self.points[0] - search.model.point))
        search = search.shortened(distance, search.model, search.anchor)
        return self.proposed(search, np.inf, evaluation.failures.failed)

    def _judged(self, evaluation: Evaluation) -> Search:
        ok, misfits, search = evaluation.failures.ok, evaluation.misfits, self.search
        if self.cloud is not None:
            return Search(LinearModel.first(probes.read_cloud(self.points[ok], misfits[ok])))
        sample = probes.read(self.points, misfits, ok, search.model if search else None)
        if search is None:
            return Search(LinearModel.first(sample))
        return search.judged(self.subproblem(search), sample)

    def _best(self, model: LinearModel, evaluation: Evaluation, costs: Array) -> Best:
        """A probe's lower cost may be luck, so it must win by more than the model's noise."""

        def member(index: np.intp, cost: float) -> Best:
            outputs = evaluation.outputs[index].copy()
            return Best(self.members[index].copy(), outputs, cost)

        first, lowest = evaluation.failures.ok.argmax(), costs.argmin()
        best = self.best or member(first, math.inf)
        cost = model.cost(self.regularize)
        accepted = self.cloud is None and np.array_equal(model.point, self.points[first])
        if accepted and cost <= best.cost:
            best = member(first, cost)
        if costs[lowest] < best.cost * (1 - TIE) - SURE * model.jitter:
            best = member(lowest, costs[lowest])
        return best

    def _settled(self, search: Search) -> bool:
        """The slopes are known, the last step gave next to nothing, and the next promises that."""
        model = search.model
        if self.search is None or model.unmeasured.any():
            return False
        fall = self.search.model.cost(self.regularize) - model.cost(self.regularize)
        if search.wide or fall > ONE_SIGMA + model.jitter:
            return False
        return self.subproblem(search).settled(REACH * max(search.radius, 1))

    def _misled(self, search: Search, best: Best) -> bool:
        """Whether the wide slopes' step failed, or the best member beats all that is in sight."""
        if search.wide:
            return search.rises > 0
        margin = (LIKELY + SURE) * search.model.jitter + EXACT * best.cost + TIE
        in_sight = min(search.predicted, search.model.cost(self.regularize))
        return in_sight > best.cost + margin

    def _audit_is_due(self, search: Search, calm: int) -> bool:
        if calm:
            return calm == self._calm_needed(search.model)
        crawling = min(search.radius, search.model.length) < CRAWL
        return crawling and (self.iteration + 1) % PATIENCE == 0

    def candidate(self, search: Search) -> tuple[Array, float]:
        """The point to try next, and the Δt of the step to it."""
        return self.subproblem(search).solve(search.radius)

    def proposed(self, search: Search, cost: float, failed: int) -> tuple[Self, Record]:
        """The rule with its next members in place, and the record of the iteration."""
        assert self.best is not None
        point, dt = self.candidate(search)
        search = replace(search, predicted=self.subproblem(search).cost(point))
        calm, size, box = self.calm, len(self.points), self.coordinates.box
        if self._misled(search, self.best):
            point, calm = self.coordinates.points(self.best.member), 0
            search = search.begun_again(point)
        due = not self.auditing and self._audit_is_due(search, calm)
        points = roughness.design(search.model, size, box) if due else None
        auditing = points is not None
        if points is None:
            points = probes.design(search.model.moved(point), size, self.iteration + 1, box)
        members = self.coordinates.members(points)
        after = replace(
            self,
            members=members,
            mean=self.best.member if self.cloud is None else self.coordinates.members(point),
            points=points,
            cloud=None,
            search=search,
            calm=calm,
            auditing=auditing,
            rough=self.rough and not due,
            iteration=self.iteration + 1,
        )
        return after, Record(cost, after.mean, failed, dt, 0.0)

    @property
    def outputs(self) -> Array | None:
        """The model's at the estimate, if it has been run there."""
        there = self.best is not None and np.array_equal(self.mean, self.best.member)
        return self.best.outputs if self.best and there else None

    def linear_model(self) -> LinearModel | None:
        """What is known of the misfit about the estimate."""
        if self.search is None:
            return None
        model, point = self.search.anchor or self.search.model, self.coordinates.points(self.mean)
        if norm(point - model.point) > NEAR * min(model.length, 1):
            model = model.moved(point)
        return model.doubted(WIDE_ERROR * self.search.wide)._replace(point=point)

    def state(self) -> dict[str, Any]:
        best = {f"auto_best_{key}": getattr(self.best, key) for key in _BEST if self.best}
        return {
            "ensemble": self.ensemble,
            "members": self.members,
            "estimate": self.mean,
            "auto_points": self.points,
            "auto_regularize": self.regularize,
            "auto_cloud": self.cloud is not None,
            "auto_calm": self.calm,
            "auto_auditing": self.auditing,
            "auto_rippled": self.rough,
            "auto_iteration": self.iteration,
            **self.coordinates.state(),
            **(self.search.state() if self.search else {}),
            **best,
        }

    @classmethod
    def restore(cls, method: Method, dt: str, momentum: Schedule, state: Mapping) -> Self:
        members, mean, coordinates = state["members"], state["estimate"], Coordinates.restore(state)
        if "auto_points" not in state:  # format 1: its members are this rule's first cloud
            points = coordinates.points(members)
            return cls(members, mean, coordinates, points, cloud=state["ensemble"])
        best: dict[str, Any] = {key: state.get(f"auto_best_{key}") for key in _BEST}
        return cls(
            members=members,
            mean=mean,
            coordinates=coordinates,
            points=state["auto_points"],
            regularize=state["auto_regularize"],
            cloud=state["ensemble"] if state["auto_cloud"] else None,
            search=Search.restore(state),
            best=Best(**best) if "auto_best_member" in state else None,
            calm=state["auto_calm"],
            auditing=state.get("auto_auditing", False),
            rough=state.get("auto_rippled", False),
            iteration=state["auto_iteration"],
        )
