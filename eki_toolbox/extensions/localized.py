"""EKI and ETKI with tapered covariances, and with inflation.

Let X and S hold the deviations of the members and of their outputs, a row each, and let ρ be the
taper, which multiplies entry by entry. The gain is

    K = (ρ ∘ XᵀS) (ρ ∘ SᵀS + Γ / h)⁻¹        h as in `eki.updates`

The mean moves by K r. EKI's deviations move by −K S. ETKI's square root has no tapered form, so its
deviations move by −½ K S, as in Sakov and Oke's (2008) deterministic filter. K is never formed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from eki.checks import Array
from eki.failures import Evaluation, Mask, UpdateError
from eki.methods import EnsembleMethod
from eki.updates import Misfit, centre_on_mean
from eki_toolbox.extensions.tapers import Slab, Taper

# A member's own noise helps to make the gain that then moves it, so ETKI's deviations shrink even
# where the data say nothing. We give back this share of that loss, up to the largest.
_GIVEN_BACK, _MOST_GIVEN_BACK = 0.7, 0.5
_SHIFTS = 10.0 ** np.arange(-14, 4)  # shares of the diagonal that may be added to factorize

Factors = list[tuple[Array, Array]]


def _noise(noise_cov: Any, rows: Any, columns: Any) -> Array:
    part = noise_cov[np.ix_(rows, columns)]
    return part if isinstance(part, np.ndarray) else part.toarray()


def _factorize(
    slabs: list[Slab], outputs: Array, noise_cov: Any, step: float, shift: float
) -> Factors | None:
    """The Cholesky factor of ρ ∘ SᵀS + Γ / h, or None if that is not positive definite.

    Each slab gets its diagonal block, and the block to the left of that. All others are zero.
    """
    factors: Factors = []
    previous = slabs[0].observations[:0]
    for slab in slabs:
        rows = outputs[slab.observations]
        within, before = rows @ rows.T, outputs[previous] @ rows.T
        within *= slab.within
        before *= slab.before
        diagonal = np.einsum("ii->i", within)  # a view
        if noise_cov.ndim == 1:
            diagonal += noise_cov[slab.observations] / step
        else:
            within += _noise(noise_cov, slab.observations, slab.observations) / step
            before += _noise(noise_cov, previous, slab.observations) / step
        diagonal *= 1 + shift
        left, lower = before.T, within.T  # in the order of memory that LAPACK can overwrite
        if factors:
            above = factors[-1][0]
            left = blas.dtrsm(1.0, above, left, side=1, lower=True, trans_a=True, overwrite_b=True)
            lower = blas.dsyrk(-1.0, left, 1.0, lower, lower=True, overwrite_c=True)  # − left leftᵀ
        lower, failed = lapack.dpotrf(lower, lower=True, overwrite_a=True, clean=False)
        if failed:
            return None
        factors.append((lower, left))
        previous = slab.observations
    return factors


def _safe_factors(slabs: list[Slab], outputs: Array, noise_cov: Any, step: float) -> Factors:
    """The same, with the diagonal raised if need be.

    Rounding can make that necessary. So can a taper by distance, in more than three dimensions.
    """
    if factors := _factorize(slabs, outputs, noise_cov, step, 0.0):
        return factors
    for shift in _SHIFTS:
        # The first shift that works may leave it nearly singular, so we go well beyond that.
        if _factorize(slabs, outputs, noise_cov, step, shift) and (
            factors := _factorize(slabs, outputs, noise_cov, step, 3 * shift)
        ):
            return factors
    raise UpdateError("the covariance of the outputs is beyond the range of floating point")


def _solve(slabs: list[Slab], factors: Factors, targets: Array) -> Array:
    """(ρ ∘ SᵀS + Γ / h)⁻¹ targets, by substitution down the slabs and back up."""
    parts, part = [], targets[:0]
    for slab, (lower, left) in zip(slabs, factors, strict=True):
        part = blas.dtrsm(1.0, lower, targets[slab.observations] - left @ part, lower=True)
        parts.append(part)
    solution, carried = np.empty_like(targets), 0.0
    for slab, (lower, left), part in reversed(list(zip(slabs, factors, parts, strict=True))):
        solved = blas.dtrsm(1.0, lower, part - carried, lower=True, trans_a=True)
        solution[slab.observations], carried = solved, left.T @ solved
    return solution


def localized_update(
    members: Array, misfit: Misfit, noise_cov: Any, step: float, taper: Taper, *, root: bool
) -> Array:
    """The ensemble after an EKI step, or with `root` an ETKI step. `misfit` is in y's own units."""
    order, share = taper.order, 0.5 if root else 1.0
    updated = members.copy() if order is None else members.take(order, axis=1)
    slabs, blocks = taper.pieces(updated, misfit.anomalies)
    outputs = np.ascontiguousarray(misfit.anomalies.T)  # a row for each observation
    targets = misfit.residual[:, None] - share * outputs
    weights = _solve(slabs, _safe_factors(slabs, outputs, noise_cov, step), targets)
    # How much a member's own output weighs in the regression that moves it: its leverage.
    leverages = -np.vecdot(weights, outputs) / (share * len(members))
    for block in blocks:
        deviations = centre_on_mean(updated[:, block.unknowns])[1]
        covariance = outputs.take(block.observations, axis=0) @ deviations
        covariance *= block.taper
        change = weights.take(block.observations, axis=0).T @ covariance
        if root:
            given_back = _GIVEN_BACK * (leverages[block.observations] @ block.taper)
            deviations *= share * given_back.clip(0, _MOST_GIVEN_BACK)
            change += deviations
        updated[:, block.unknowns] += change
    if order is not None:
        for member in updated:  # one at a time, which spares a copy of the whole ensemble
            member[order] = member.copy()
    return updated


@dataclass(frozen=True)
class Inflated(EnsembleMethod):
    """EKI or ETKI, whose deviations are multiplied by `inflation` after each update."""

    inflation: float

    def update(
        self, members: Array, misfit: Misfit, ok: Mask, dt: float, iteration: int
    ) -> tuple[Array, Array]:
        ensemble, mean = super().update(members, misfit, ok, dt, iteration)
        if self.inflation != 1:
            ensemble = mean + self.inflation * (ensemble - mean)
        return ensemble, mean


class _PlacedMisfit(Misfit):
    """Whitening mixes observations from different places, so this keeps them unmixed as well."""

    unmixed: Misfit


@dataclass(frozen=True, eq=False)
class Localized(Inflated):
    """EKI or ETKI with a taper. `y`, `noise_cov` and the taper cover the `observed` outputs."""

    taper: Taper
    y: Array
    noise_cov: Any  # variances, or a dense or sparse matrix
    observed: Mask

    def misfit(self, evaluation: Evaluation) -> Misfit:
        misfit = _PlacedMisfit(*super().misfit(evaluation))
        outputs = evaluation.outputs[evaluation.failures.ok].compress(self.observed, axis=1)
        centre, anomalies = centre_on_mean(outputs)
        misfit.unmixed = Misfit(anomalies, self.y - centre)
        return misfit

    def moved(self, members: Array, misfit: Misfit, dt: float) -> Array:
        assert isinstance(misfit, _PlacedMisfit)
        step = self.scaled(dt, len(members))
        return localized_update(
            members, misfit.unmixed, self.noise_cov, step, self.taper, root=self.transform
        )
