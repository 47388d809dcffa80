"""Tell from its misfit when a run with many unknowns has failed, and name the likely cause.

Misfits and spreads are mean squares in units of the noise, so a good fit has a misfit near 1.
"""

from collections.abc import Sequence
from math import isclose

import numpy as np

from eki.checks import Array
from eki.failures import Evaluation
from eki.methods import Method
from eki.updates import centre_on_mean
from eki_toolbox.extensions.distance import ByDistance
from eki_toolbox.extensions.localized import Localized
from eki_toolbox.stepping.history import Record

_FAR = 2.0  # a misfit is far above the noise from here on, after allowing for chance
_CHANCE = 4.0  # standard deviations of the misfit of pure noise
_COLLAPSED = 2.0  # the misfit over the spread
_UNLIKELY = 1e-4  # the probability that noise alone is taken for a misfit out of reach
# The members are used up if this share of their directions still vary the outputs by this variance.
_USED_UP, _STILL_VARIES = 0.75, 0.1
# A good localized run is still closing in at its last evaluation. It has failed if much of its
# first misfit is left. It has also failed if, with more room, its misfit is large beside its
# spread. EKI's spread shrinks faster than ETKI's, so it has a limit of its own.
_MUCH_LEFT, _ROOM = 0.1, 2.0
_LARGE_FOR_ETKI, _LARGE_FOR_EKI = 0.4, 1.0
_PATIENCE = 4  # with a constant Δt, a run has stalled if so many steps have not halved its cost
_ALIKE = 1e-6  # outputs that differ by less, in standard deviations of the noise, move no member

_NO_SPREAD = (
    "The likely cause is that all members give the same outputs, so the data cannot move them. "
    "Draw the first members from the prior, and check that the model uses its parameters."
)
_NO_LOCALIZATION = (
    "The likely cause is that {members} members are too few for {unknowns} unknowns: no "
    "combination of them fits the data as well as the noise allows. Pass localization=, or use "
    "more members."
)
_BY_DISTANCE = (
    "The likely cause is that the data are not local: they depend on unknowns beyond the radius "
    "of the localization. Check the coordinates, or try a larger radius or localization="
    '"correlation".'
)
_BY_CORRELATION = (
    "The likely cause is that the data are not local: each observation depends weakly on many "
    'unknowns, and localization="correlation" damps such weak correlations. Use more members.'
)


def _has_stalled(records: Sequence[Record]) -> bool:
    return len(records) > _PATIENCE and records[-1].cost > records[-1 - _PATIENCE].cost / 2


def _never_moved(records: Sequence[Record], last: Evaluation) -> bool:
    if not isclose(records[-1].cost, records[0].cost):
        return False
    return bool(np.ptp(last.misfits[last.failures.ok], axis=0).max() < _ALIKE)


def _left_over(misfits: Array, dt: float, far: float) -> float | None:
    """The misfit that a run without localization cannot remove, if it is too large to be noise."""
    from scipy.special import chdtri  # it is slow to load

    directions, count = len(misfits) - 1, misfits.shape[1]
    residual, anomalies = centre_on_mean(misfits)
    _, lengths, axes = np.linalg.svd(anomalies, full_matrices=False)
    variances, axes = lengths[:directions] ** 2 / directions, axes[:directions]
    # The last update shrinks the residual along these axes, and no update changes the rest.
    inside, shrinking = axes @ residual, 1 / (1 + dt * variances)
    outside = np.sum((residual - inside @ axes) ** 2)
    misfit = (outside + np.sum((shrinking * inside) ** 2)) / count
    if misfit > max(far, _COLLAPSED * (shrinking @ variances) / count):
        return misfit
    # If the members can fit the data, the rest is noise, and its square has a χ² distribution.
    freedom = count - directions
    used_up = np.count_nonzero(variances > _STILL_VARIES) > _USED_UP * directions
    if used_up and freedom > 0 and outside > chdtri(freedom, _UNLIKELY):
        return outside / freedom
    return None


def _has_failed(
    method: Localized, records: Sequence[Record], misfit: float, spread: float, far: float
) -> bool:
    """Whether a localized run with this last misfit and spread has failed."""
    # Until the steps sum to 1, the noise counts as Γ over their sum.
    felt = misfit * min(sum(record.dt for record in records), 1)
    if felt > far and records[-1].cost > _MUCH_LEFT * records[0].cost:
        return True
    large = _LARGE_FOR_ETKI if method.transform else _LARGE_FOR_EKI
    return felt > _ROOM * far and misfit > large * spread


def _warning(misfit: float, cause: str) -> str:
    return (
        "Do not trust this estimate or its spread: the squared misfit that is left is "
        f"{misfit:.3g} times the noise level. {cause} A noise_cov that is too small has the same "
        "effect, and so has a model that gives wild outputs or cannot explain the data. "
        "See docs/localization.md."
    )


def doubt(
    method: Method, records: Sequence[Record], last: Evaluation, finished: bool
) -> str | None:
    """A warning, if the run has `finished` badly, or is localized and has stalled badly."""
    if not (finished or (isinstance(method, Localized) and _has_stalled(records))):
        return None
    ok, count = last.failures.ok, last.misfits.shape[1]
    misfit = 2 * records[-1].cost / count
    far = _FAR + _CHANCE * (2 / count) ** 0.5
    if _never_moved(records, last):
        return _warning(misfit, _NO_SPREAD) if misfit > far else None
    if isinstance(method, Localized):
        spread = last.failures.squares[ok].mean() / count - misfit
        failed = _has_failed(method, records, misfit, spread, far)
        cause = _BY_DISTANCE if isinstance(method.taper, ByDistance) else _BY_CORRELATION
        return _warning(misfit, cause) if failed else None
    # A failed member is redrawn within the span of the others, so its direction is lost.
    members = len(ok) - max(record.failed for record in records)
    unknowns = len(records[-1].mean)
    if members <= unknowns and (left := _left_over(last.misfits[ok], records[-1].dt, far)):
        return _warning(left, _NO_LOCALIZATION.format(members=members, unknowns=unknowns))
    return None
