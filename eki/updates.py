"""One step of EKI, ETKI and UKI, as pure functions of arrays with a row per member.

All three are one Kalman step. Let X hold the members' deviations from their centre, S those of
the outputs and r = y − (the outputs' centre), the last two in units of the noise. With
Ω = (I + h S Sᵀ)⁻¹, the centre moves by h (Ω S r)ᵀ X, and

    EKI    X ← Ω X       h = Δt / N          the paper's equation (7d), in ensemble space
    ETKI   X ← √Ω X      h = Δt / (N − 1)    its Algorithm 2, compute_increment
    UKI    X ← √Ω X      h = Δt / (4γ²)      its Algorithm 3, update_mean_cov
"""

from typing import NamedTuple

import numpy as np

from eki.checks import Array
from eki.linalg import lower_root, ridge


class Misfit(NamedTuple):
    """What one evaluation of the ensemble shows: S and r above."""

    anomalies: Array
    residual: Array

    @property
    def cost(self) -> float:
        """J = ½ rᵀΓ⁻¹r: equation (2)."""
        return float(self.residual @ self.residual) / 2


def centre_on_mean(rows: Array) -> tuple[Array, Array]:
    """The mean row and the deviations from it, which are exactly 0 where all rows agree."""
    first = rows[0]
    deviations = rows - first
    offset = deviations.sum(axis=0) / len(rows)
    deviations -= offset
    return first + offset, deviations


def centre_on_first(rows: Array) -> tuple[Array, Array]:
    """The centre sigma point and the others' deviations from it."""
    return rows[0], rows[1:] - rows[0]


def kalman_weights(
    misfit: Misfit, step: float, *, root: bool, centred: bool
) -> tuple[Array, Array, Array | None]:
    """Return (w, T, B): the centre moves by w B X and the deviations change by T B X.

    With few outputs, B projects onto their span and the work is done there. That pays for the
    projection up to about half as many as members. Beyond, B is None and stands for the identity.
    """
    anomalies, basis = misfit.anomalies, None
    if 2 * anomalies.shape[1] <= len(anomalies):
        basis, anomalies = np.linalg.qr(anomalies)
    # Algorithm 2, lines 5 to 7: w, and Ω or its square root.
    centred = centred and basis is None
    weights, change = ridge(anomalies, misfit.residual, step, root=root, centred=centred)
    change.flat[:: len(change) + 1] -= 1
    return (weights, change, None) if basis is None else (weights, basis @ change, basis.T)


def ensemble_update(members: Array, misfit: Misfit, step: float, *, root: bool) -> Array:
    """The ensemble after an EKI step, or with `root` an ETKI step. `step` is h."""
    weights, change, basis = kalman_weights(misfit, step, root=root, centred=True)
    change += weights
    # Centring the small matrix spares a pass over the members, which may be very long.
    small = change if basis is None else basis
    small -= small.sum(axis=1, keepdims=True) / len(members)
    first = members[0]  # subtracting it costs two more, but saves digits where all nearly agree
    if basis is None and len(first) > 500 and (np.ptp(members[:5], 0) > abs(first) / 1e3).all():
        return (change + np.eye(len(change))) @ members
    updated = change @ (members - first if basis is None else basis @ (members - first))
    updated += members
    return updated


def sigma_radius(parameters: int) -> float:
    """γ: how many standard deviations the sigma points lie from their centre."""
    return min(2.0, parameters**0.5)  # Algorithm 3, line 4


def sigma_points(mean: Array, lower: Array) -> Array:
    """The centre, then the centre plus, then minus, γ times each column of a Cholesky factor."""
    # Algorithm 3, line 5. In C order, like all state: BLAS rounds differently in each.
    offsets = sigma_radius(len(mean)) * np.ascontiguousarray(lower.T)
    return np.vstack([mean, mean + offsets, mean - offsets])


def unscented_analysis(points: Array, misfit: Misfit, step: float) -> tuple[Array, Array]:
    """UKI's new mean m, and a factor F of its covariance C = FᵀF. `step` is h."""
    centre, deviations = centre_on_first(points)
    weights, change, basis = kalman_weights(misfit, step, root=True, centred=False)
    projected = deviations if basis is None else basis @ deviations
    factor = (deviations + change @ projected) / (2**0.5 * sigma_radius(len(centre)))
    return centre + weights @ projected, factor


def unscented_prediction(
    mean: Array, factor: Array, prior_mean: Array, prior_root: Array, alpha: float, dt: float
) -> Array:
    """The sigma points of m̂ = r + α (m − r) and Ĉ = α² C + Σ_ω, where Σ_ω = Δt (2 − α²) C₀."""
    # Algorithm 3, lines 2 and 3, on square roots.
    stacked = np.vstack([alpha * factor, np.sqrt(dt * (2 - alpha**2)) * prior_root.T])
    return sigma_points(mean + (1 - alpha) * (prior_mean - mean), lower_root(stacked))
