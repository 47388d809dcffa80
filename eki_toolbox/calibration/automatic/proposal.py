"""Propose a step: the Levenberg–Marquardt step of a linear model, within a radius and bounds."""

from typing import NamedTuple, Self

import numpy as np
from numpy.linalg import norm

from eki.checks import Array
from eki.failures import Mask
from eki_toolbox.calibration.automatic.coordinates import Box
from eki_toolbox.calibration.automatic.jacobian import LIKELY, SURE, TINY, LinearModel

WEAK = 0.2  # below this slope, the data's error bar is more than five times the prior's width
ROUNDING = 1e-14  # a singular value that is so small beside the largest is rounding
CANCELLED = 1e-4  # and a doubtful one that is so small beside the slopes that cancel in it
IDLE = 1.5  # a slope below so many times its error from noise must not move its parameter
LEAST_CURVATURE = 1 / 3  # the share of each Gauss–Newton curvature that the Hessian must leave
REACH = 10  # how far to look for a lower cost before a point counts as settled
NEGLIGIBLE = 1e-5  # a fall in the cost that is not worth a step, per observation's share of it
POOR_FIT = 100  # that share counts as no more than this
ONE_SIGMA = 0.5  # a step of one error bar changes the cost by this much, which is never a trifle


class Spectrum(NamedTuple):
    """The free parameters' principal axes, and what the data say along each."""

    axes: Array  # a row each
    values: Array  # the Jacobian's singular values
    gaps: Array  # the residual's components that a step along each axis can remove
    doubtful: Mask  # the value may be nothing but its own error

    @classmethod
    def of(cls, model: LinearModel, free: Mask) -> Self:
        outputs, count = len(model.residual), int(free.sum())
        slopes = np.pad(model.slopes[free], [(0, 0), (0, max(count - outputs, 0))])
        directions, values, turn = np.linalg.svd(slopes.T, full_matrices=False)
        axes = np.zeros((count, len(free)))
        axes[:, free] = turn
        gaps = model.residual @ directions[:outputs]
        return cls(axes, values, gaps, values < LIKELY * model.error(axes))

    def informed(self, model: LinearModel) -> Mask:
        """The axes worth following: not weak ones whose gaps chance explains."""
        values, gaps = self.values, np.abs(self.gaps)
        cancelled = CANCELLED * self.doubtful * model.scale(self.axes)
        real = values > np.maximum(ROUNDING * values.max(initial=0), cancelled)
        spare = len(model.residual) - real.sum()
        rest = max(model.residual @ model.residual - gaps[real] @ gaps[real], 0)
        scatter = np.sqrt(rest / spare) if spare else 0.0
        travelled = max(float(norm(model.point)), 1)  # priors left far behind were too narrow
        weak = (values * travelled < WEAK * min(scatter, 1)) & (gaps < SURE * min(scatter, 1))
        return real & ~weak


def dwarfed(model: LinearModel) -> Mask:
    """The parameters that matter, but whose slopes are lost in the rounding of another's."""
    sizes = norm(model.slopes, axis=1)
    return (sizes > WEAK) & (sizes < SURE * ROUNDING * sizes.max())


def _damped(values: Array, gaps: Array, radius: float) -> tuple[Array, float]:
    """The step along each axis, and the least √damping that keeps it within the radius."""
    damping = 0.0
    for _ in range(50):  # Newton's method on 1 / length, to a thousandth of the radius
        size = np.hypot(values, damping) + TINY
        step = -values / size * gaps / size
        length = np.hypot.reduce(step, initial=0)
        if length <= 1.001 * radius:
            break
        slope = np.hypot.reduce(step / length / size)
        damping = np.hypot(damping, np.sqrt(length / radius - 1) / slope)
    return step, float(damping)


def _with_hessian(axes: Array, values: Array, gaps: Array, hessian: Array) -> tuple[Array, ...]:
    """The same three, once the Hessian is added to the Gauss–Newton curvature."""
    scaled = axes / values[:, None]
    factors, turn = np.linalg.eigh(scaled @ hessian @ scaled.T)
    roots = np.sqrt(np.maximum(1 + factors, LEAST_CURVATURE))
    directions, values, inner = np.linalg.svd(roots[:, None] * turn.T * values)
    return inner @ axes, values, gaps @ turn / roots @ directions


class Subproblem(NamedTuple):
    """Minimize ½ |misfit|² + ½ pull |point|² + ½ sᵀ·hessian·s, for a step s from the model."""

    model: LinearModel
    box: Box
    pull: float
    hessian: Array | None = None  # the curvature that Gauss–Newton leaves out

    @classmethod
    def of(cls, model: LinearModel, box: Box, regularize: bool) -> Self:
        """Unless the priors count in full, they pull only as far as the model is noisy.

        The pull fades where the data have led far from the priors, so it biases no clear result.
        """
        if regularize:
            return cls(model, box, 1.0)
        plausible = (len(model.point) + LIKELY**2) / (float(model.point @ model.point) + TINY)
        return cls(model, box, min(float(np.mean(model.noise**2)), 1) * min(plausible, 1))

    def cost(self, point: Array, residual: Array | None = None) -> float:
        """Of a measured residual, or else as predicted."""
        extra = self.pull * point @ point
        if residual is None:
            residual, step = self.model.predict(point), point - self.model.point
            extra += 0 if self.hessian is None else step @ self.hessian @ step
        return float(residual @ residual + extra) / 2

    def _free(self) -> Mask:
        """All but the parameters that are pushed against a bound, or that were never varied."""
        point, box = self.model.point, self.box
        gradient = self.model.slopes @ self.model.residual + self.pull * point
        held = (point <= box.lower) & (gradient > 0) | (point >= box.upper) & (gradient < 0)
        return ~held & ~self.model.untouched

    def _step(self, point: Array, free: Mask, radius: float) -> tuple[Array, float]:
        here = self.model._replace(point=point, residual=self.model.predict(point))
        error = np.minimum(here.error(np.eye(len(point))), norm(here.noise))
        idle = norm(here.slopes, axis=1) < IDLE * error
        here = here._replace(slopes=here.slopes * ~idle[:, None])
        spectrum = Spectrum.of(here, free)
        used = spectrum.informed(here) | (self.pull >= 1)  # full priors hold every axis
        axes, data = spectrum.axes[used], spectrum.values[used]
        values = np.hypot(data, np.sqrt(self.pull))
        gaps = data / values * spectrum.gaps[used] + self.pull * axes @ point / values
        if self.hessian is not None and used.any():
            gaps += axes @ self.hessian @ (point - self.model.point) / values
            axes, values, gaps = _with_hessian(axes, values, gaps, self.hessian)
        along, damping = _damped(values, gaps, radius)
        return along @ axes, damping

    def solve(self, radius: float) -> tuple[Array, float]:
        """The next point, and the Δt of a Kalman step that leads there: one over the damping."""
        free, point, left = self._free(), self.model.point, radius
        while True:
            step, damping = self._step(point, free, left)
            bound = np.where(step < 0, *self.box)
            room = np.divide(bound - point, step, out=np.full(len(step), np.inf), where=step != 0)
            if not room.min() < 1:
                return np.clip(point + step, *self.box), max(damping, 1e-15) ** -2
            # Go as far as the first bound, hold that parameter there, and solve for the others.
            first = room.argmin()
            point = np.clip(point + room[first] * step, *self.box)
            point[first] = bound[first]
            free[first] = False
            left = max(left - room[first] * norm(step), radius / 10)

    def promise(self, radius: float = REACH) -> float:
        """How far the best step within the radius should lower the cost."""
        point, _ = self.solve(radius)
        return self.cost(self.model.point) - self.cost(point)

    def settled(self, radius: float = REACH, tolerance: float = NEGLIGIBLE) -> bool:
        """Whether no step promises more than a trifle or than chance."""
        model = self.model
        point, _ = self.solve(radius)
        cost = self.cost(model.point)
        share = min(2 * cost / len(model.residual), POOR_FIT)
        if norm(point - model.point) < tolerance / 10:  # a cost that goes to 0 has no share
            share = max(share, 1)
        chance = model.jitter / 10 + LIKELY * len(point) * np.mean(model.noise**2)
        return bool(abs(cost - self.cost(point)) <= min(tolerance * share, ONE_SIGMA) + chance)
