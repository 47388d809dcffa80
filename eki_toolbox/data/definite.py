"""Check that a noise covariance is positive definite beyond rounding, and factor a sparse one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from eki.checks import Array

Solve = Callable[[Array], Array]


def _sparse_factors(matrix: Any) -> Any:
    """P Γ Pᵀ = L D Lᵀ, from SuperLU without pivoting, or None unless D is positive."""
    from scipy.sparse.linalg import splu

    matrix = matrix.tocsc()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and (factors.U.diagonal() > 0).all() else None


class SparseRoot:
    """Whitens with the sparse Cholesky factor of Γ."""

    def __init__(self, cov: Any) -> None:
        factors = _sparse_factors(cov)
        self._order = np.argsort(factors.perm_r)
        self._lower, self._scale = factors.L.tocsr(), np.sqrt(factors.U.diagonal())

    def whiten(self, rows: Array) -> Array:
        """D^(-1/2) L⁻¹ P r for each row r. NaN stays in its row."""
        from scipy.sparse.linalg import spsolve_triangular

        solved = spsolve_triangular(self._lower, rows.T[self._order], unit_diagonal=True)
        return np.divide(solved.T, self._scale, order="C")


def _solver(matrix: Any, shift: float) -> Solve | None:
    """Solves with `matrix` + `shift` · I, or None if that has no Cholesky factor."""
    if isinstance(matrix, np.ndarray):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += shift
        try:
            return partial(cho_solve, cho_factor(shifted, overwrite_a=True), check_finite=False)
        except np.linalg.LinAlgError:
            return None
    from scipy.sparse import eye_array

    factors = _sparse_factors(matrix + shift * eye_array(matrix.shape[0]))
    return None if factors is None else factors.solve


def _weakest(solve: Solve, size: int) -> tuple[float, Array]:
    """An upper bound on the least eigenvalue, and its direction, by inverse iteration."""
    vector = np.random.default_rng(0).standard_normal(size)
    for _ in range(5):
        vector = solve(vector / np.linalg.norm(vector))
    return 1 / float(np.linalg.norm(vector)), vector


def _require_definite(cov: Any, eps: float, name: Callable[[np.ndarray], str]) -> None:
    """Refuse a symmetric matrix that rounding errors of relative size `eps` could make singular.

    The test is on the correlations, so the units of the observations do not enter.
    """
    size, scale = cov.shape[0], 1 / np.sqrt(cov.diagonal())
    correlation = cov * scale[:, None] * scale
    terms = size if isinstance(cov, np.ndarray) else np.diff(cov.indptr).max()
    rounding = 4 * max(eps, max(terms, 25) * np.finfo(float).eps)
    if (solve := _solver(correlation, 0.0)) and _weakest(solve, size)[0] > rounding:
        return
    if (solve := solve or _solver(correlation, max(100 * rounding, 1e-10))) is None:
        raise ValueError(
            "noise_cov must be positive definite, but is indefinite: it gives some combination "
            "of the observations a negative variance, so its correlations contradict each other"
        )
    weights = np.abs(_weakest(solve, size)[1])
    involved = np.argsort(-weights)[: np.count_nonzero(weights > weights.max() / 100)]
    raise ValueError(
        "noise_cov must be positive definite, but is singular to within rounding: it gives a "
        f"combination of {name(involved)} no noise at all. That happens if an observation follows "
        "from others, or if a sample covariance has no more samples than observations. Add a "
        "small variance to the diagonal, or use the diagonal alone"
    )


def checked_covariance(cov: Any, eps: float, name: Callable[[np.ndarray], str]) -> Any:
    """Γ as variances if it is diagonal, and else as a symmetric, positive definite matrix.

    `eps` is the rounding error of its entries, and `name` gives the words for some of its rows.
    """
    variances = cov if cov.ndim == 1 else cov.diagonal().copy()
    faults = {"NaN or infinity": ~np.isfinite(variances)}
    if cov.ndim == 2 and not faults["NaN or infinity"].any():
        with np.errstate(invalid="ignore"):
            faults["NaN or infinity"] = np.isnan((cov * 0.0).sum(axis=1))
    faults |= {"a negative variance": variances < 0, "a zero variance": variances == 0}
    for fault, where in faults.items():
        if where.any():
            raise ValueError(f"noise_cov has {fault} at {name(np.flatnonzero(where))}")
    if cov.ndim == 1 or (cov != 0).sum() == len(variances):
        return variances
    scale = 1 / np.sqrt(variances)
    if abs((cov - cov.T) * scale[:, None] * scale).max() > 1e-6:
        raise ValueError("noise_cov must be symmetric")
    cov = (cov + cov.T) / 2
    _require_definite(cov, eps, name)
    return cov
