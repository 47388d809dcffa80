"""The observations y and their noise covariance Γ, factored once."""

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.checks import Array

_BLOCK = 64  # outputs that are solved for at a time


class Observations:
    """Measures model outputs against y in units of the noise. A diagonal Γ stays a vector."""

    def __init__(self, y: ArrayLike, noise_cov: ArrayLike) -> None:
        self.y = checks.vector("y", y)
        self.noise_cov = checks.covariance("noise_cov", noise_cov, len(self.y))
        if self.noise_cov.ndim == 1:
            if not self.noise_cov.all():
                raise ValueError(
                    f"noise_cov has a zero variance at index {self.noise_cov.argmin()}"
                )
            self._root = np.sqrt(self.noise_cov)
            return
        try:
            self._root = np.linalg.cholesky(self.noise_cov)
            # Rounding can let a singular matrix through, with a pivot that is all error.
            definite = (self._root.diagonal() ** 2 > 1e-14 * self.noise_cov.diagonal()).all()
        except np.linalg.LinAlgError:
            definite = np.False_
        if not definite:
            raise ValueError("noise_cov must be positive definite")
        self._spans = [slice(start, start + _BLOCK) for start in range(0, len(self.y), _BLOCK)]
        self._inverses = [np.linalg.inv(self._root[at, at].T) for at in self._spans]

    @np.errstate(over="ignore", invalid="ignore")
    def misfits(self, outputs: Array) -> Array:
        """Γ^(-1/2) (G − y) for each row G of `outputs`, as a new array. NaN stays in its row."""
        misfits = outputs - self.y
        if self._root.ndim == 1:
            return np.multiply(misfits, 1 / self._root, out=misfits)
        # Forward substitution with Γ's Cholesky factor. NumPy has no function for it.
        for at, inverse in zip(self._spans, self._inverses, strict=True):
            known = misfits[..., : at.start] @ self._root[at, : at.start].T
            misfits[..., at] = (misfits[..., at] - known) @ inverse
        return misfits
