"""What a fit says: why it ended, and what to beware of."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import chdtri

from eki.failures import Mask
from eki_toolbox.calibration.automatic.jacobian import LinearModel
from eki_toolbox.calibration.automatic.proposal import Subproblem, dwarfed
from eki_toolbox.calibration.error_bars import Covariance
from eki_toolbox.calibration.loop import Inversion
from eki_toolbox.data.observations import Data
from eki_toolbox.stepping.history import Event

UNLIKELY = 1e-4  # a cost that chance reaches less often than this is worth a word
LOUD = 0.1  # and so is a model whose own noise is above this share of the data's
BLOCKED, RECENT = 3, 10  # so many retreats in so many last iterations show a wall of failures
LISTED = 5  # the most names in one sentence
FLAT = (
    "Stalled, not converged: no parameter changes the model's outputs at this point, beyond their "
    "last digits or the model's own noise. Check the priors: a very narrow one allows no change, "
    "and a very wide one with a bound starts next to that bound."
)
DROWNED = (
    "Not converged: the model's own noise is too large to tell whether a step lowers the cost. "
    "Make the model more precise, or add the variance of its noise to noise_cov."
)
ROUGH = (
    "Not converged: the model is rough here. Its slopes do not hold across the error bars, so the "
    "fit may be caught in a ripple, and the error bars are only a guide. If the model has a "
    "solver, such as solve_ivp, tighten its tolerances."
)


def _listed(names: list[str], chosen: Mask) -> str:
    names = list(compress(names, chosen))
    more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(names[:LISTED]) + more


def ending(
    loop: Inversion,
    problem: Subproblem,
    names: list[str],
    converged: bool,
    ended: bool,
    at_noise: bool,
) -> str:
    """Why the fit ended. Whatever does not begin with "Converged" contains "not converged"."""
    rule: Any = loop.rule
    model, last, after = problem.model, loop.records[-1], f"after {len(loop.records)} iterations"
    if converged:
        return f"Converged: {after}, no step promises a lower cost."
    if model.unmeasured.any() and (last.extra_runs or (last.failed and loop.settings.automatic)):
        lost = _listed(names, model.unmeasured)
        text = f"Not converged: the model failed in the runs that varied {lost}."
        if any(each.failed for each in loop.records):
            return text
        return f"{text} If it cannot fail, the prior is so wide that rounding hides the slope."
    if (hidden := dwarfed(model)).any():
        widest = names[np.linalg.norm(model.slopes, axis=1).argmax()]
        return (
            f"Not converged: the prior of {widest} is so wide that rounding hides the effect of "
            f"{_listed(names, hidden)}. Give {widest} a std of about the size that it may have."
        )
    if model.flat and not rule.regularize and not model.unmeasured.any():
        return FLAT
    if at_noise:
        return f"Stopped at the noise level {after}, as asked, and so not converged."
    if sum(each.event is Event.RETREATED for each in loop.records[-RECENT:]) >= BLOCKED:
        return (
            f"Not converged: {after}, the model keeps failing where the slopes promise a lower "
            "cost. Mend the model there, or give the priors bounds that keep the fit away."
        )
    if rule.stalled:
        return (
            f"Stalled, not converged: {after}, even short steps fail to lower the cost. The model "
            "may have a kink or a jump here, or a loose tolerance, or fail just beyond."
        )
    return _unfinished(loop, problem, ended)


def _unfinished(loop: Inversion, problem: Subproblem, ended: bool) -> str:
    rule: Any = loop.rule
    done, left = len(loop.records), f"the slopes promise a cost lower by {problem.promise():.2g}."
    if problem.model.unmeasured.any():
        left = "some directions have not been searched."
    elif rule.outputs is None and not loop.records[-1].extra_runs:
        if ended:  # a wide ensemble, such as UKI's, shows no optimum even when it is at one
            return (
                f"Not converged as far as is known: after {done} iterations, the last ensemble "
                "does not show an optimum. With error_bars=True, a few more model runs would tell."
            )
        left = "the last ensemble does not show an optimum."
    elif problem.settled():
        left = "the estimate has not yet been confirmed as an optimum."
    if loop.settings.automatic:
        advice = "Raise iterations."
    elif len(rule.members) <= len(problem.model.point):
        advice = 'A constant dt searches only the span of its few members: use dt="auto".'
    else:
        advice = 'Use dt="auto".' if rule.converged else 'Raise iterations or dt, or use dt="auto".'
    if rule.converged:
        return (
            f"Not converged: the steps have come to rest by iteration {done}, but {left} {advice}"
        )
    if not ended:
        return f"Not converged so far: after {done} iterations, {left}"
    return f"Not converged: it has run out of iterations at {done}, and {left} {advice}"


def about_the_cost(cost: float, freedom: int, model: LinearModel) -> Iterator[str]:
    """At the optimum, 2J follows a χ² distribution with so many degrees of `freedom`."""
    if 2 * (cost - model.noise @ model.noise) > chdtri(max(freedom, 1), UNLIKELY):
        yield (
            "The cost is far above the noise level: this is a local minimum, or the model cannot "
            "fit the data, or noise_cov is too small. The error bars are then too small. To get "
            'past a local minimum, try other priors or eki.ETKI with dt="misfit". More members '
            "may help too."
        )
    elif freedom > 2 and 2 * cost < chdtri(freedom, 1 - UNLIKELY):
        yield "The cost is far below the noise level, and the error bars follow noise_cov."


def about_the_errors(
    model: LinearModel, errors: Covariance, names: list[str], regularize: bool
) -> Iterator[str]:
    if errors.undetermined.any():
        yield f"The data leave {_listed(names, errors.undetermined)} undetermined."
    if not regularize and errors.supported < len(names) - model.unmeasured.sum():
        yield (
            f"The fit has more freedom than its data support: they say more than the priors do in "
            f"only {errors.supported} of {len(names)} directions. regularize=True counts the "
            "priors in the cost."
        )
    if model.loudness > LOUD or (model.noisy and errors.undetermined.any()):
        yield (
            f"The model seems to have noise of its own, {model.loudness:.2g} times the data's. "
            "The error bars leave it out, and are rough. It can also hide what the data say."
        )


def summary(cost: float, freedom: int, runs: int, data: Data) -> str:
    level = f"{freedom / 2:g} ± {np.sqrt(freedom / 2):.2g}"
    gaps = f"; gaps left out: {data.gaps:,}" if data.gaps else ""
    return (
        f"Cost J = {cost:.4g}; the noise level predicts {level}. "
        f"{runs:,} model runs, {len(data.y):,} observations{gaps}."
    )
