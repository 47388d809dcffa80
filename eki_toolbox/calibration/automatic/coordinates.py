"""The coordinates in which the automatic rule works: one unit is one deviation of the prior."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from eki import updates
from eki.checks import Array
from eki_toolbox.calibration.parameters import Parameters
from eki_toolbox.calibration.priors import Prior

_NEAREST = 1e-12  # how near a point gets to a bound, relative to the gap at the knee
_KEYS = ("origin", "basis", "knees", "reach")


class Box(NamedTuple):
    """The least and the greatest point."""

    lower: Array
    upper: Array

    def room(self, point: Array) -> Array:
        """Each parameter's distance from its nearer bound."""
        return np.minimum(point - self.lower, self.upper - point)

    def inward(self, point: Array, offsets: Array) -> Array:
        """The offsets within the box. One that a bound would cut by a tenth is turned round."""
        forward = np.clip(point + offsets, *self) - point
        backward = np.clip(point - offsets, *self) - point
        blocked = np.linalg.norm(forward, axis=1) < 0.9 * np.linalg.norm(backward, axis=1)
        return np.where(blocked[:, None], backward, forward)


class Coordinates(NamedTuple):
    """A point w stands for the member origin + z(w) @ basis.

    z(w) is w, except towards a bound. A prior's transform puts its bound at z = ±∞, where the
    Jacobian vanishes and no step arrives. So from a knee on, w follows the physical value and not
    its logarithm, and meets the bound after a finite distance `reach`.
    """

    origin: Array
    basis: Array
    knees: Array  # a row for below and one for above: how far from 0, or infinity with no bound
    reach: Array

    @classmethod
    def of_ensemble(cls, centre: Array, deviations: Array) -> Self:
        """deviationsᵀ·deviations is the prior's covariance. The basis spans it and no more."""
        size = np.abs(centre) + np.abs(deviations).max(axis=0)
        relative = deviations / np.where(size > 0, size, 1)
        left, widths, _ = np.linalg.svd(relative, full_matrices=False)
        left = left[:, widths > 1e-15 * np.sqrt(relative.size)]
        basis = left.T @ deviations if left.size else np.zeros((1, len(centre)))
        no_bounds = np.full((2, len(basis)), np.inf)
        return cls(centre, np.ascontiguousarray(basis), no_bounds, np.ones(len(basis)))

    @classmethod
    def of_priors(cls, priors: Sequence[Prior], regularize: bool) -> Self:
        """For members in which each prior is standard normal. A penalty keeps off the bounds."""
        tails = np.array([prior.tails() for prior in priors])
        knees = np.full((2, len(priors)), np.inf) if regularize else tails[:, :2].T
        return cls(np.zeros(len(priors)), np.eye(len(priors)), knees.copy(), tails[:, 2].copy())

    def state(self) -> dict[str, Array]:
        return {f"auto_coordinates_{key}": getattr(self, key) for key in _KEYS}

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        """Format 1 holds no coordinates, so they come from its priors or else from its ensemble."""
        if "auto_coordinates_origin" in state:
            return cls(**{key: state[f"auto_coordinates_{key}"] for key in _KEYS})
        if state.get("calibration"):
            return cls.of_priors(Parameters.restore(state["calibration"]["priors"]).priors, False)
        members = state["members"]
        deviations = updates.centre_on_mean(members)[1] / np.sqrt(len(members) - 1)
        if len(slopes := state.get("trusted_slopes", [])):
            # That ensemble has contracted along its steepest axes, by up to half at each step.
            undo = np.clip(10 / slopes, 1, 2.0 ** min(state["steps"], 60))
            undo[slopes < slopes[0] / 10] = 1
            axes, unscaled = state["trusted_basis"], state["trusted_deviations"]
            deviations = np.vstack([deviations, unscaled + axes * (undo - 1) @ axes.T @ unscaled])
        return cls.of_ensemble(state["estimate"], deviations)

    @property
    def box(self) -> Box:
        below, above = self.knees + (1 - _NEAREST) * self.reach
        return Box(-below, above)

    def _beyond(self, points: Array) -> Array:
        return np.maximum(np.abs(points) - np.where(points < 0, *self.knees), 0) / self.reach

    def members(self, points: Array) -> Array:
        beyond = self._beyond(points)
        z = points - np.sign(points) * self.reach * (beyond + np.log1p(-beyond))
        return self.origin + z @ self.basis

    def points(self, members: Array) -> Array:
        """The inverse of `members`."""
        scale = np.abs(self.basis).max(axis=0, initial=1e-300)
        z = (members - self.origin) / scale @ np.linalg.pinv(self.basis / scale)
        beyond = self._beyond(z)
        return np.clip(z - np.sign(z) * self.reach * (beyond + np.expm1(-beyond)), *self.box)

    def stretch(self, point: Array) -> Array:
        """dz/dw."""
        return 1 / (1 - self._beyond(point))
