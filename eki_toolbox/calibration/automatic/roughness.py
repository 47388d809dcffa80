"""The audit: before a fit ends, one iteration looks for ripples and for a saddle.

A solver with a loose tolerance puts small, steep ripples on a model's outputs. Narrow probes
measure the ripples, which trap the search and make the error bars far too small. So the audit makes
wide probes in opposite pairs. On a smooth model, a pair's difference strays from the slope's
prediction only if its sum shows far more curvature. Ripples need none.

On a saddle the slopes promise nothing, and yet the cost falls away to both sides. It most likely
does so along the axis on which the data say least, so one member tries that axis. If its cost is
lower, the search goes on from there.
"""

import numpy as np
from numpy.linalg import norm

from eki.checks import Array
from eki_toolbox.calibration.automatic import probes
from eki_toolbox.calibration.automatic.coordinates import Box
from eki_toolbox.calibration.automatic.jacobian import EXACT, TINY, LinearModel
from eki_toolbox.calibration.automatic.proposal import Spectrum

CHANGE = 20  # a probe should change the outputs by so many times one output's typical misfit
WIDEST = 0.1  # beyond this width a smooth model may level off too
SHARP = 0.1  # only a slope with a relative error below this one is audited
STRAY = 0.4  # a pair shows ripples if its difference misses the prediction by this share,
STRAIGHT = 0.6  # while its curvature is below this share of that miss
SIDESTEP = 0.01  # the member that looks for a saddle changes the misfit by this share
SPARED = 4  # the first so many members are never taken from the pairs for that


def _steep_offsets(model: LinearModel, box: Box) -> Array:
    """An offset along each axis on which ripples would show, with the steepest first."""
    typical = norm(model.residual) / np.sqrt(len(model.residual))
    axes = probes.axes(model, box)
    slopes = norm(axes @ model.slopes, axis=1) + TINY
    changes = np.minimum(CHANGE * typical, WIDEST * slopes)
    enough = max(CHANGE / 2 * min(typical, 1), probes.SIGNAL * norm(model.noise), EXACT)
    offsets = axes * (changes / slopes)[:, None]
    roomy = (np.abs(offsets) <= box.room(model.point)).all(axis=1)
    return offsets[roomy & (changes > enough) & (model.error(axes) < SHARP * slopes)]


def _sidestep(model: LinearModel, box: Box) -> Array:
    """An offset along the weakest axis, or 0 if it could show nothing.

    An axis that the search holds still although it has a slope is left out.
    """
    spectrum = Spectrum.of(model, box.room(model.point) > EXACT)
    chosen = spectrum.informed(model) | spectrum.doubtful
    change = SIDESTEP * norm(model.residual)
    if model.noisy or change < EXACT or not chosen.any():
        return np.zeros(len(model.point))
    width = min(change / (spectrum.values[chosen][-1] + TINY), WIDEST * model.length)
    return width * spectrum.axes[chosen][-1]


def design(model: LinearModel, members: int, box: Box) -> Array | None:
    """The members of an audit, or None if there is nothing to audit."""
    steep = _steep_offsets(model, box)
    offsets = np.resize(np.stack([steep, -steep], axis=1), (members, len(model.point)))
    if members > SPARED:
        offsets[-1] = _sidestep(model, box)
    return np.clip(model.point + offsets, *box) if offsets.any() else None


def seen(model: LinearModel, points: Array, misfits: Array) -> bool:
    """Whether any pair shows ripples. A pair with a failed member says nothing."""
    paired = len(points) - (len(points) > SPARED)
    ahead, behind = misfits[: paired - 1 : 2], misfits[1:paired:2]
    predicted = (points[: paired - 1 : 2] - model.point) @ model.slopes
    miss = norm((ahead - behind) / 2 - predicted, axis=1)
    curvature = norm((ahead + behind) / 2 - model.residual, axis=1)
    strays = miss > STRAY * norm(predicted, axis=1)
    return bool(np.any(strays & (curvature < STRAIGHT * miss) & predicted.any(axis=1)))
