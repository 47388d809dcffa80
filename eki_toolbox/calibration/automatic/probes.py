"""Where the members go, and what their outputs say of the slopes and of the model's noise.

The first member is the candidate, the point being tried. The second is the check: it lies a little
way along the line to the third, so that whatever keeps its output off that line is noise, be it
chance, chaos or rounding. The others probe the slopes.
"""

import numpy as np
from numpy.linalg import norm

from eki import updates
from eki.checks import Array
from eki.failures import Mask
from eki_toolbox.calibration.automatic.coordinates import Box
from eki_toolbox.calibration.automatic.jacobian import LIKELY, TINY, LinearModel, Sample
from eki_toolbox.calibration.automatic.proposal import Spectrum

SIGNAL = 20.0  # a probe should change the outputs by this many times the noise
NARROWEST = 1e-9  # a probe's least width, which leaves 7 of the 16 digits for the slope
VAGUE = 0.3  # a slope whose error is this share of all slopes cannot set its probe's width
FIRST_CHECK = 1e-5  # the share of its way to the first probe at which the first check lies
CHECKS = 1e-3, 0.1  # the least and the greatest share for later checks
CLOSE_SHARE, CLOSE_DISTANCE = 3e-3, 3e-5  # the limits for a close check
SPARE = -0.9  # spare members repeat the probes at powers of this factor, up to the fifth
GUESSED = 0.02  # noise that cannot be measured is taken for this share of the outputs' changes
COARSEST = 100  # rounding may be so many times larger than the change that it swallowed
EPSILON = 2e-16  # the relative rounding error of a double


def arrange(point: Array, offsets: Array, share: float, members: int, box: Box) -> Array:
    """The candidate, the check at `share` of the first offset, and the probes."""
    checks = int(members > 2)
    turn, index = np.divmod(np.arange(members - 1 - checks), len(offsets))
    offsets = box.inward(point, SPARE ** (turn[:, None] % 6) * offsets[index])
    return np.clip(point + np.vstack([0 * point, share * offsets[:checks], offsets]), *box)


def axes(model: LinearModel, box: Box) -> Array:
    """The principal axes, except that a parameter that is near a bound or untouched has its own."""
    inside = (box.room(model.point) > 1) & ~model.untouched
    return np.vstack([Spectrum.of(model, inside).axes, np.eye(len(inside))[~inside]])


def offsets_along(model: LinearModel, directions: Array) -> Array:
    """Probes whose widths weigh the noise against the curvature, with the narrowest first."""
    noise, widest = norm(model.noise), min(model.length, 1)
    whole = norm(model.slopes) or norm(model.residual)
    vague = model.error(directions) > VAGUE * whole
    slopes = np.where(vague, whole, norm(directions @ model.slopes, axis=1)) + TINY
    scales = np.where(vague, whole, model.scale(directions)) + TINY
    widths = np.maximum(np.sqrt(noise * widest / scales), SIGNAL * noise / slopes)
    widths = np.clip(widths, NARROWEST * (1 + norm(model.point)), widest)
    return (widths[:, None] * directions)[np.argsort(widths, kind="stable")]


def design(model: LinearModel, members: int, turn: int, box: Box) -> Array:
    """The members about the model's point. Too few of them probe the parameters by turns."""
    count, size = max(members - 2, 1), len(model.point)
    if count < size:
        offsets = offsets_along(model, np.eye(size)[(turn * count + np.arange(count)) % size])
    else:
        offsets = offsets_along(model, axes(model, box))
    change = norm(offsets[0] @ model.slopes) + TINY
    share = np.clip(SIGNAL / 2 * norm(model.noise) / change, *CHECKS)
    if turn % 2:  # every other check is close in, or curvature could pass for noise for good
        share = min(share, CLOSE_SHARE, CLOSE_DISTANCE / norm(offsets[0]))
    return arrange(model.point, offsets, share, members, box)


def _guess(changes: Array) -> Array:
    return GUESSED * np.median(np.abs(changes), axis=0) + TINY


def read_cloud(points: Array, misfits: Array) -> Sample:
    """Members that lie anywhere. Noise cannot be told from curvature there, so it is guessed."""
    centre, offsets = updates.centre_on_mean(points)
    residual, changes = updates.centre_on_mean(misfits)
    return Sample(centre, residual, float(norm(changes)), offsets, changes, _guess(changes))


def _lost_in_rounding(old: LinearModel, offsets: Array, changes: Array) -> Array:
    """The least noise of each output that did not change at all, against expectation."""
    expected = np.abs(offsets @ old.slopes)
    stuck = (changes == 0) & (expected > LIKELY * old.error(offsets)[:, None])
    lost = np.max(expected * stuck, axis=0)
    return np.clip(old.noise, lost, COARSEST * lost)


def read(points: Array, misfits: Array, ok: Mask, old: LinearModel | None) -> Sample:
    """Members that lie as `arrange` put them. If the candidate failed, the next stands in."""
    checked = bool(len(ok) > 2 and ok[:3].all())
    points, misfits = points[ok], misfits[ok]
    point, residual = points[0].copy(), misfits[0].copy()
    offsets, changes = points[1:] - point, misfits[1:] - residual
    if checked:
        share = norm(offsets[0]) / (norm(offsets[1]) + TINY)
        noise = np.abs(changes[0] - share * changes[1]) / norm([1, 1 - share, share])
        if not old:  # the first probe is so wide that its output may be wild
            noise = np.minimum(noise, np.abs(changes[0]))
    elif old:  # without a check, a probe's miss is still a bound on the noise
        noise = min(old.noise, np.abs(changes[0] - offsets[0] @ old.slopes), key=norm)
    else:
        noise = _guess(changes)
    if old:
        noise = np.maximum(noise, _lost_in_rounding(old, offsets, changes))
    noise = np.maximum(noise, EPSILON * np.abs(residual) + TINY)
    probed = slice(int(checked), None)
    return Sample(point, residual, float(norm(noise)), offsets[probed], changes[probed], noise)
