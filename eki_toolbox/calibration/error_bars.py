"""Linearized error bars: the Jacobian at the estimate, and the covariance that it implies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from eki.checks import Array
from eki.failures import Mask
from eki_toolbox.calibration.automatic import probes
from eki_toolbox.calibration.automatic.coordinates import Box
from eki_toolbox.calibration.automatic.jacobian import LIKELY, TINY, WIDE_ERROR, LinearModel, Sample
from eki_toolbox.calibration.automatic.proposal import ROUNDING, WEAK, Spectrum
from eki_toolbox.calibration.memory import require_step

Misfits = Callable[[Array], Array]  # runs the model on rows of points. A failed row is NaN

TOO_MANY = 10_000  # parameters. One iteration would then take many minutes of linear algebra
ACCURATE = 0.03  # the relative error of a singular value that need not be measured again
PILOT, WIDE = 1e-7, 0.2  # the widths of a probe for noise, and of probes that must drown it
FOLLOWS = 0.9  # a pilot that misses its prediction by less than this share shows a smooth model
STRAY = 1e-3  # the share of that miss which is then taken for noise
TRACE = 1e-3  # a parameter with a smaller part than this in a free direction is not itself free
SHARE = 0.2  # and one with a larger part than this always is
UNTOUCHED = 0.9  # a parameter that keeps this share of its prior's variance is undetermined


def require_room(parameters: int, outputs: int, members: int = 2) -> None:
    """Refuse a fit whose matrices will not fit in memory, before any model run is spent on it."""
    if parameters >= TOO_MANY:
        raise ValueError(
            f"{parameters:,} parameters are too many for calibrate: it takes fewer than "
            f'{TOO_MANY:,}. Use eki.ETKI with localization= and dt="misfit": see '
            "docs/localization.md"
        )
    require_step(members, parameters, outputs, more=parameters * (18 * parameters + 8 * outputs))


def accurate(model: LinearModel) -> bool:
    """Whether each singular value that is not exactly 0 is known well enough."""
    spectrum = Spectrum.of(model, norm(model.slopes, axis=1) > 0)
    sharp = model.error(spectrum.axes) <= ACCURATE * spectrum.values
    return bool(sharp.all() and not model.unmeasured.any())


def survey(model: LinearModel, box: Box, run: Misfits, offsets: Array | None = None) -> LinearModel:
    """Measure the slopes at the model's point, by default with probes that suit its noise."""
    if offsets is None:
        offsets = probes.offsets_along(model, probes.axes(model, box))
    offsets = box.inward(model.point, offsets)
    if not len(offsets):  # the pilot was the only parameter's probe
        return model
    changes = run(model.point + offsets) - model.residual
    ok = np.isfinite(changes).all(axis=1)
    sample = Sample(model.point, model.residual, 0.0, offsets[ok], changes[ok], model.noise)
    return model.with_slopes(*model.readings(sample))


def survey_widely(model: LinearModel, box: Box, run: Misfits) -> LinearModel:
    """Measure the slopes afresh, with probes that are too wide for noise or ripples to matter."""
    size = float(norm(model.slopes) + norm(model.residual))
    blank = LinearModel.blank(model.point, model.residual, model.noise, size)
    return survey(blank, box, run, WIDE * np.eye(len(model.point)))


def survey_with_pilot(model: LinearModel, box: Box, run: Misfits) -> LinearModel:
    """Where the noise is unknown, begin with one tiny probe along the steepest axis.

    If the outputs follow the model's slopes, they are smooth. If not, they are noisy or rounded.
    """
    point, axes = model.point, probes.axes(model, box)
    steepest = norm(axes @ model.slopes, axis=1).argmax()
    offset = box.inward(point, PILOT * (1 + norm(point)) * axes[[steepest]])
    change, expected = run(point + offset) - model.residual, offset @ model.slopes
    if not norm(change - expected) < FOLLOWS * norm(expected):
        noise = np.nan_to_num(np.abs(change[0])) / 2**0.5 + TINY
        return survey_widely(model._replace(noise=noise), box, run)
    rounding = ROUNDING / 10 * (np.abs(model.residual) + norm(model.slopes, axis=0)) + TINY
    noise = STRAY * np.abs(change - expected)[0] + rounding
    model = model.doubted(WIDE_ERROR)._replace(noise=noise)
    model = model.with_slopes(offset, change, norm([noise], axis=1))
    return survey(model, box, run, probes.offsets_along(model, np.delete(axes, steepest, axis=0)))


class Covariance(NamedTuple):
    """In the model's coordinates."""

    matrix: Array  # ±inf between parameters that can move together at no cost
    undetermined: Mask  # the data say next to nothing about these
    rank: int
    supported: int  # directions in which the data say more than the priors do


def covariance(model: LinearModel, regularize: bool) -> Covariance:
    """The inverse of the Gauss–Newton curvature, to which `regularize` adds the priors'."""
    spectrum = Spectrum.of(model, np.ones(len(model.point), bool))
    supported = int(np.sum((spectrum.values > 1) & ~spectrum.doubtful))
    if regularize:
        matrix = spectrum.axes.T / (1 + spectrum.values**2) @ spectrum.axes
        rank, undetermined = len(matrix), matrix.diagonal() > UNTOUCHED
    else:
        matrix, rank = _inverse_curvature(model)
        undetermined = matrix.diagonal() * WEAK**2 > np.maximum(model.point**2, 1)
    unknown = model.unmeasured  # the data may say much or little about these
    matrix[unknown] = matrix[:, unknown] = np.nan
    return Covariance(matrix, undetermined & ~unknown, rank, supported)


def _inverse_curvature(model: LinearModel) -> tuple[Array, int]:
    """And the rank. With each parameter's slope scaled to 1, what is singular has no units."""
    alive = model.alive
    scale = np.where(alive, norm(model.slopes, axis=1), 1)
    slopes, errors = model.slopes / scale[:, None], model.slope_errors / scale
    unit = model._replace(slopes=slopes, slope_errors=errors)
    spectrum = Spectrum.of(unit, alive)
    null = spectrum.doubtful | (spectrum.values < 10 * ROUNDING)
    axes, values, null_axes = spectrum.axes[~null], spectrum.values[~null], spectrum.axes[null]
    matrix = axes.T / values**2 @ axes / np.outer(scale, scale)
    # The null axes are themselves uncertain, so a small part in them counts for nothing.
    leak = norm(unit.error(null_axes)) / values.min(initial=1)
    free = null_axes.T @ null_axes + np.diag(~alive)
    parts = np.sqrt(free.diagonal())
    moves = parts > np.clip(LIKELY * leak, TRACE, SHARE)
    together = np.outer(moves, moves) & (np.abs(free) > TRACE * np.outer(parts, parts))
    matrix[together] = np.copysign(np.inf, free[together])
    return matrix, len(values)
