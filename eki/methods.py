"""EKI, ETKI and UKI: which update each calls, and what it does about members that failed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eki import checks, updates
from eki.checks import Array
from eki.failures import Evaluation, Mask
from eki.linalg import isolate_outliers
from eki.updates import Misfit

Update = Callable[[Array, Array, float], ArrayLike]  # from members, misfits and Δt to new members


def _misfits(evaluation: Evaluation) -> Array:
    """The misfits, on axes that keep an enormous one from rounding away the others."""
    misfits, ok = evaluation.misfits, evaluation.failures.ok
    squares = evaluation.failures.squares[ok]
    if squares.max() > 1e16 * (1 + squares.min()):
        misfits = misfits.copy()
        misfits[ok] = isolate_outliers(misfits[ok])
    return misfits


@dataclass(frozen=True)
class EnsembleMethod:
    """EKI, or with `transform` ETKI. Failed members are redrawn from the survivors' Gaussian."""

    transform: bool
    entropy: int  # each iteration's draws follow from this, so it is the whole random state

    def centre(self, members: Array) -> Array:
        return updates.centre_on_mean(members)[0]

    def misfit(self, evaluation: Evaluation) -> Misfit:
        failures = evaluation.failures
        failures.require(2)
        misfits = _misfits(evaluation)[failures.ok if failures.failed else ...]
        centre, anomalies = updates.centre_on_mean(misfits)
        return Misfit(anomalies, -centre)

    def scaled(self, dt: float, size: int) -> float:
        """The h of `updates`, for so many members: Algorithm 2, line 3, or equation (7a)."""
        return dt / (size - 1 if self.transform else size)

    def moved(self, members: Array, misfit: Misfit, dt: float) -> Array:
        """The members that did not fail, after one Kalman step."""
        step = self.scaled(dt, len(members))
        return updates.ensemble_update(members, misfit, step, root=self.transform)

    def update(
        self, members: Array, misfit: Misfit, ok: Mask, dt: float, iteration: int
    ) -> tuple[Array, Array]:
        """The new ensemble, and the estimate."""
        size = len(misfit.anomalies)
        survivors = members if size == len(ok) else members[ok]
        ensemble = updated = self.moved(survivors, misfit, dt)
        if size < len(ok):
            centre, deviations = updates.centre_on_mean(updated)
            draws = np.random.default_rng([self.entropy, iteration]).normal(size=(sum(~ok), size))
            ensemble = np.empty_like(members)
            ensemble[ok], ensemble[~ok] = updated, centre + draws / np.sqrt(size - 1) @ deviations
        return ensemble, np.ones(len(ok)) @ ensemble / len(ok)

    def not_nudged(self, ok: Mask) -> Mask:
        return ~ok


class _WithRows(Misfit):
    rows: Array  # each surviving member's own misfit


@dataclass(frozen=True)
class OwnUpdate(EnsembleMethod):
    """The reader's own update. It sees only the members that did not fail."""

    function: Update

    def misfit(self, evaluation: Evaluation) -> Misfit:
        misfit = _WithRows(*super().misfit(evaluation))
        misfit.rows = evaluation.misfits[evaluation.failures.ok]
        return misfit

    def moved(self, members: Array, misfit: Misfit, dt: float) -> Array:
        assert isinstance(misfit, _WithRows)
        # With copies, the function may work in place and use its output array again.
        returned = self.function(members.copy(), misfit.rows, dt)
        updated = checks.as_floats("the result of your update", returned).copy()
        if updated.shape != members.shape:
            found = "None" if returned is None else f"shape {updated.shape}"
            raise ValueError(
                f"your update must return the members, with shape {members.shape}, not {found}"
            )
        return updated


@dataclass(frozen=True)
class Unscented:
    """UKI. A failed point's mirror image about the centre gives a one-sided difference."""

    prior_mean: Array  # r
    prior_root: Array  # of C₀
    alpha: float

    def centre(self, members: Array) -> Array:
        return members[0].copy()

    def misfit(self, evaluation: Evaluation) -> Misfit:
        failures, lost = evaluation.failures, ~evaluation.failures.ok[1:]
        if not failures.ok[0]:
            raise failures.refusal("UKI's centre point (member 0) failed, and an update needs it")
        failures.require(2)
        centre, anomalies = updates.centre_on_first(_misfits(evaluation))
        if failures.failed:
            anomalies[lost] = 0
            anomalies[lost] = -np.roll(anomalies, len(anomalies) // 2, axis=0)[lost]
        return Misfit(anomalies, -centre)

    def update(
        self, members: Array, misfit: Misfit, ok: Mask, dt: float, iteration: int
    ) -> tuple[Array, Array]:
        """The new sigma points, and the estimate."""
        step = dt / (4 * updates.sigma_radius(len(self.prior_mean)) ** 2)  # Σ_ν = 2Γ/Δt
        mean, factor = updates.unscented_analysis(members, misfit, step)
        prior = self.prior_mean, self.prior_root
        return updates.unscented_prediction(mean, factor, *prior, self.alpha, dt), mean

    def not_nudged(self, ok: Mask) -> Mask:
        return np.full_like(ok, not ok.all())  # nudging only some would break their symmetry


Method = EnsembleMethod | Unscented
METHODS = ("eki", "etki", "uki")
