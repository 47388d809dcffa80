"""Tell when a run ends far from the data, and name the likely causes.

A misfit is here a mean square in units of the noise, so a good fit has a misfit near 1. A run is
judged once it has finished, has used the data once, or has stalled. The test is then always the
same: is the misfit that will be left far above the noise? docs/localization.md has its record.
"""

from collections.abc import Sequence
from math import isclose

import numpy as np
from scipy.special import chdtri

from eki.checks import Array
from eki.failures import Evaluation
from eki.methods import EnsembleMethod, Method
from eki.updates import Misfit, centre_on_mean, kalman_weights
from eki_toolbox.extensions.distance import ByDistance
from eki_toolbox.extensions.localized import Localized
from eki_toolbox.stepping.history import Record

_UNLIKELY, _ROOM = 1e-4, 1.4  # far is this many times the misfit that noise exceeds so rarely
_RECENT, _AHEAD = 3, 10  # the pace over so many iterations is carried on for so many more
_FLAT, _PULL = 0.9, 3.0  # a stalled run keeps this share of its misfit, despite this much pull


def _left(misfits: Array, ended: bool) -> float:
    """Where the misfit is heading. It was measured before the last update, and may oscillate."""
    span = min(len(misfits) // 2, _RECENT + len(misfits) // 10)  # slow swings need a long look
    span, ahead = (1, 1) if ended else (span, _AHEAD)
    now, before = misfits[-span:].min(), misfits[-2 * span : -span].min(initial=np.inf)
    return now * (now / before) ** (ahead / span) if now < before < np.inf else now


def _after_update(rows: Array, dt: float) -> float:
    """The misfit that the last update leaves, if the model is linear across these members."""
    residual, anomalies = centre_on_mean(rows)
    misfit, step = Misfit(anomalies, -residual), dt / len(rows)
    weights, _, basis = kalman_weights(misfit, step, root=False, centred=True)
    left = residual + (weights if basis is None else weights @ basis) @ anomalies
    return float(np.mean(left**2))


def _out_of_reach(rows: Array, most_directions: int) -> bool:
    """Whether what no combination of the members' outputs removes is too large to be noise."""
    residual, anomalies = centre_on_mean(rows)
    weights, _, rank, _ = np.linalg.lstsq(anomalies.T, residual, 1e-9)  # less is rounding
    room = _ROOM if rank < len(rows) - 1 else 1  # members that are not used up are not to blame
    left, freedom = np.sum((residual - weights @ anomalies) ** 2), len(residual) - rank
    return bool(
        rank <= most_directions and freedom > 0 and left > room * chdtri(freedom, _UNLIKELY)
    )


def _cause(method: Method, misfits: Array, rows: Array, members: int, unknowns: int) -> str:
    if isclose(misfits[-1], misfits[0]) and np.allclose(rows, rows[0], rtol=0, atol=1e-6):
        return (
            "all members give the same outputs, so the data cannot move them. Draw the first "
            "members from the prior, and check that the model uses its parameters"
        )
    if isinstance(method, Localized) and isinstance(method.taper, ByDistance):
        return (
            "the data are not local: they depend on unknowns beyond the radius of the "
            'localization. Check the coordinates, or try a larger radius or "correlation"'
        )
    if isinstance(method, Localized):
        return (
            "the data are not local: each observation depends weakly on many unknowns, and "
            'localization="correlation" damps such weak correlations. Use more members'
        )
    if members <= unknowns:
        return (
            f"{members} members are too few for {unknowns} unknowns. Pass localization=, or use "
            "more members"
        )
    return (
        "the members are caught in a local minimum, or have collapsed too early. Try more "
        'members, other first members, more iterations or dt="auto"'
    )


def doubt(
    method: Method, records: Sequence[Record], last: Evaluation, finished: bool, searches: bool
) -> str | None:
    """A warning, if it is due. A rule that `searches` has its best point as the estimate."""
    ok, count = last.failures.ok, last.misfits.shape[1]
    chance = chdtri(count, _UNLIKELY) / count
    if 2 * records[-1].cost / count <= chance:
        return None
    misfits = np.array([record.cost for record in records]) * 2 / count
    if searches:
        misfits = np.minimum.accumulate(misfits)
        falls = -np.diff(misfits[-3:])
        if len(falls) < 2 or falls[1] > falls[0] > 0:  # its reach is still growing
            return None
    time, own = sum(record.dt for record in records), last.failures.squares[ok] / count
    ended = finished or (isclose(time, 1) and len(records) > 1)
    has_pace = len(records) > _RECENT
    # Short steps are slow without having stalled, so they must add up to a real pull.
    flat = has_pace and misfits[-_RECENT:].min() > _FLAT * misfits[: len(misfits) // 2].min()
    if not (ended or time >= 1 or (flat and time * own.mean() > _PULL)):
        return None

    left = _left(misfits, ended) if ended or has_pace else 0.0
    localized = isinstance(method, Localized)
    if ended or localized:
        # The outputs may still be wide apart. That explains some of the misfit, if most has gone.
        spread = np.median(own) - misfits[-1]
        left = min(left, misfits[-1] - min(spread / 2, misfits[0] / 10))
    if ended and not (has_pace or localized):  # in so short a run, the last update counts for much
        left = min(left, _after_update(last.misfits[ok], records[-1].dt))
    # A failed member is redrawn within the span of the others, so its direction is lost.
    members, unknowns = len(ok) - max(record.failed for record in records), len(records[-1].mean)
    # Too few members, or a linear model that cannot fit the data, show at once. In both cases the
    # outputs vary in no more directions than there are unknowns, and `ample` members reveal that.
    ample = isinstance(method, EnsembleMethod) and not searches and members > unknowns + 1
    confined = (members <= unknowns or ample) and not localized and (ended or not has_pace)
    if left <= _ROOM * chance and not (confined and _out_of_reach(last.misfits[ok], unknowns)):
        return None
    cause = _cause(method, misfits, last.misfits[ok], members, unknowns)
    return (
        f"Do not trust this estimate or its spread: the squared misfit is {misfits[-1]:.3g} times "
        f"the noise level. The likely cause is that {cause}. A noise_cov that is too small has the "
        "same effect. So has a model that cannot explain the data, or that gives wild outputs "
        "where it should give NaN. See docs/localization.md."
    )
