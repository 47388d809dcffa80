"""A linear model of the misfit about one point, which knows how far it can be trusted.

Each slope that is measured comes with an error, from the model's noise and from its curvature.
Old and new slopes are averaged by their errors, and the errors grow as the point moves. So a
smooth model forgets at once, a noisy one averages, and with few members the slopes that were not
measured anew are remembered.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.linalg import norm
from scipy.linalg import lapack, qr

from eki.checks import Array
from eki.failures import Mask

TINY = 1e-100  # keeps a divisor from being 0
LIKELY, SURE = 2, 3  # a difference of so many standard errors is likely real, or surely real
UNKNOWN = 1e3  # the error of what was never measured, relative to its likely size
EXACT = 1e-6  # a relative error that counts as none
AUDIBLE = 1e-3  # noise that is large enough to show in a result
WIDE_ERROR = 0.25  # the relative error of a slope that was measured across a whole deviation
SHORTEST, LONGEST = 1e-4, 100  # the limits of `length`
SHRINK, GROW = 10, 2  # the factors by which one step may change `length`
_KEYS = ("point", "residual", "slopes", "noise", "residual_error", "slope_errors", "length")


class Sample(NamedTuple):
    """What one evaluation measured: the misfit at a point, and its changes at offsets from it."""

    point: Array
    residual: Array
    error: float  # the residual's
    offsets: Array
    changes: Array
    noise: Array  # the standard deviation of the model's own noise, for each output


class LinearModel(NamedTuple):
    """The misfit at point + s is about residual + s @ slopes. Errors are norms over the outputs."""

    point: Array
    residual: Array
    slopes: Array  # the Jacobian's transpose: a row per parameter
    noise: Array
    residual_error: float
    slope_errors: Array  # the error of s @ slopes is |slope_errors @ s|
    length: float = 1.0  # the distance over which a slope changes by its own size

    @classmethod
    def blank(cls, point: Array, residual: Array, noise: Array, size: float) -> Self:
        """A model that knows nothing of its slopes but their likely `size`."""
        slopes = np.zeros((len(point), len(residual)))
        errors = UNKNOWN * (size + TINY) * np.eye(len(point))
        return cls(point, residual, slopes, noise, float(norm(noise)), errors)

    @classmethod
    def first(cls, sample: Sample) -> Self:
        """From a first, wide evaluation. It is taken at its word for one step."""
        change = float(norm(sample.changes) or norm(sample.residual)) + TINY
        width = np.abs(sample.offsets).max() or 1
        model = cls.blank(sample.point, sample.residual, sample.noise, change / width)
        errors = np.full(len(sample.offsets), EXACT * change)
        model = model.with_slopes(sample.offsets, sample.changes, errors)
        return model._replace(residual_error=sample.error)

    @property
    def noisy(self) -> bool:
        return bool(norm(self.noise) > AUDIBLE * np.minimum(norm(self.residual), 1) + EXACT)

    @property
    def loudness(self) -> float:
        """The model's own noise as a multiple of the data's, for a typical output."""
        return float(np.sqrt(np.mean(self.noise**2)))

    @property
    def jitter(self) -> float:
        """How far the model's own noise may move the cost."""
        return float(LIKELY * norm(self.noise * np.hypot(self.residual, self.noise)))

    @property
    def alive(self) -> Mask:
        """The parameters whose slopes stand out from their errors."""
        return norm(self.slopes, axis=1) > LIKELY * norm(self.slope_errors, axis=0)

    @property
    def flat(self) -> bool:
        """Whether no parameter changes the misfit, beyond its last few digits or its noise."""
        drowned = self.noisy and not self.alive.any()
        return drowned or bool(norm(self.slopes) <= EXACT**2 * norm(self.residual))

    @property
    def unmeasured(self) -> Mask:
        """The parameters whose slopes have an error larger than all slopes and the noise."""
        noise = SURE * norm(self.noise) / min(self.length, 1)
        return norm(self.slope_errors, axis=0) > SURE * (norm(self.slopes) + noise)

    @property
    def untouched(self) -> Mask:
        """Those of them that no probe has varied with success. Their slopes are only rounding."""
        return self.unmeasured & (norm(self.slopes, axis=1) <= EXACT * norm(self.slopes))

    def cost(self, regularize: bool) -> float:
        return float(self.residual @ self.residual + regularize * self.point @ self.point) / 2

    def predict(self, point: Array) -> Array:
        return self.residual + (point - self.point) @ self.slopes

    def error(self, offsets: Array) -> Array:
        """The error of each offset @ slopes."""
        return norm(offsets @ self.slope_errors.T, axis=-1)

    def scale(self, offsets: Array) -> Array:
        """How much each offset would change the misfit, if no two parameters' effects cancelled."""
        return norm(offsets * norm(self.slopes, axis=1), axis=-1)

    def doubted(self, share: float) -> Self:
        """With a further error of this share of each slope. A slope of 0 may become like any."""
        sizes, whole = norm(self.slopes, axis=1), norm(self.slopes)
        sizes[sizes <= EXACT**2 * whole] = whole
        rows = np.vstack([self.slope_errors, np.diag(share * sizes)])
        return self._replace(slope_errors=_triangle(rows))

    def moved(self, point: Array) -> Self:
        """The prediction for another point."""
        step = point - self.point
        drift = float(norm(step)) / self.length
        error = math.hypot(self.residual_error, self.error(step), self.scale(step) * drift / 2)
        there = self._replace(point=point, residual=self.predict(point), residual_error=error)
        return there.doubted(drift)

    def with_residual(self, residual: Array, error: float) -> Self:
        """Average in a measured residual, or take it alone if it contradicts the prediction."""
        both = math.hypot(self.residual_error, error)
        if norm(residual - self.residual) < SURE * both:
            residual = residual + (error / both) ** 2 * (self.residual - residual)
            error *= self.residual_error / both
        return self._replace(residual=residual, residual_error=error)

    def with_slopes(self, offsets: Array, changes: Array, errors: Array) -> Self:
        """Average in measurements of offsets @ slopes, by weighted least squares."""
        errors = np.maximum(errors, TINY)
        surprise = changes - offsets @ self.slopes
        memory = _inverse(_triangle(self.slope_errors)).T
        rows = np.vstack([offsets / errors[:, None], memory])
        order = np.argsort(-np.abs(rows).max(axis=1), kind="stable")  # QR wants the heavy first
        left, upper, columns = qr(rows[order], mode="economic", pivoting=True, check_finite=False)
        root = _inverse(upper)[np.argsort(columns)]
        weights = root @ left[np.argsort(order)[: len(offsets)]].T / errors
        return self._replace(slopes=self.slopes + weights @ surprise, slope_errors=root.T.copy())

    def updated(self, sample: Sample) -> Self:
        """The model at the sample's point, from the sample and from what is remembered."""
        old = self._replace(noise=sample.noise, length=self._length_after(sample))
        new = old.moved(sample.point).with_residual(sample.residual, sample.error)
        return new.with_slopes(*old.readings(sample))

    def _length_after(self, sample: Sample) -> float:
        """How far the prediction missed shows the curvature, unless errors explain the miss."""
        step, length = sample.point - self.point, self.length
        if not step.any():
            return length
        miss = norm(sample.residual - self.predict(sample.point))
        seen = min(self.scale(step) * norm(step) / 2 / (miss + TINY), LONGEST)
        if miss > LIKELY * math.hypot(norm(sample.noise), self.residual_error, self.error(step)):
            return math.sqrt(length * max(seen, length / SHRINK, SHORTEST))
        return float(max(length, min(GROW * length, seen)))

    def readings(self, sample: Sample) -> tuple[Array, Array, Array]:
        """The probes and the step itself as slopes, with their errors."""
        offsets = np.vstack([sample.offsets, sample.point - self.point])
        changes = np.vstack([sample.changes, sample.residual - self.residual])
        scales = np.maximum(self.scale(offsets), norm(changes, axis=1))
        errors = scales * norm(offsets, axis=1) / 2 / self.length
        surprise = norm(changes[-1] - offsets[-1] @ self.slopes)
        errors[-1] = np.hypot(self.residual_error, surprise / 2)
        return offsets, changes, np.hypot(2**0.5 * norm(sample.noise), errors)

    def state(self, prefix: str) -> dict[str, Any]:
        return {f"{prefix}_{key}": getattr(self, key) for key in _KEYS}

    @classmethod
    def restore(cls, state: Mapping[str, Any], prefix: str) -> Self | None:
        if f"{prefix}_point" not in state:
            return None
        return cls(**{key: state[f"{prefix}_{key}"] for key in _KEYS})


def _triangle(rows: Array) -> Array:
    return np.ascontiguousarray(np.linalg.qr(rows, "r"))


def _inverse(upper: Array) -> Array:
    return lapack.dtrtri(upper + np.diag(TINY * (upper.diagonal() == 0)))[0]
