"""The linear algebra that the three updates share, kept accurate on badly scaled problems."""

from contextlib import suppress

import numpy as np

from eki.checks import Array

_WORST_CONDITION = 1e8  # beyond this, normal equations lose more than half of the digits


def _pivoted_triangle(matrix: Array, free: int) -> tuple[Array, np.ndarray]:
    """The R of a QR factorization, and the order in which it took the first `free` columns.

    It takes the rows and those columns from the largest down, so that no enormous entry drowns out
    the small ones. NumPy's QR cannot do that, and SciPy's does not run in a browser.
    """
    rest = matrix[np.argsort(-np.abs(matrix[:, :free]).max(axis=1), kind="stable")].T.copy()
    order = np.arange(free)
    for k in range(min(free, len(matrix))):
        block = rest[k:free, k:] / (np.abs(rest[k:free, k:]).max() or 1)  # so no square overflows
        longest = np.vecdot(block, block).argmax()
        mirror, pair = block[longest], [k, k + longest]
        rest[pair], order[pair] = rest[pair[::-1]], order[pair[::-1]]
        if length := np.linalg.norm(mirror):  # Householder's reflection clears the column
            mirror[0] += np.copysign(length, mirror[0])
            rest[k:, k:] -= np.outer(rest[k:, k:] @ mirror, mirror / (length * abs(mirror[0])))
    return np.triu(rest.T[:free]), order


@np.errstate(all="ignore")
def ridge(
    spread: Array, residual: Array, step: float, *, root: bool, centred: bool
) -> tuple[Array, Array]:
    """Return w = step · Ω S r, and Ω = (I + step · S Sᵀ)⁻¹ or its symmetric square `root`.

    If the rows of S are `centred`, Ω is right only on centred vectors.
    """
    size, matrix = len(spread), step * (spread @ spread.T)
    diagonal = np.einsum("ii->i", matrix)  # a view
    if centred:  # fill the known null direction, so that it does not look ill-conditioned
        matrix += diagonal.sum() / size**2
    diagonal += 1
    with suppress(np.linalg.LinAlgError):
        target = step * (spread @ residual)
        if root:
            values, vectors = np.linalg.eigh(matrix)
            factor = vectors / np.sqrt(values)
            weights, result = factor @ (target @ factor), factor @ vectors.T
            largest = np.vecdot(factor, factor).max()
        else:
            # Solving for w is more accurate than multiplying by the inverse.
            solved = np.linalg.solve(matrix, np.column_stack([target, np.eye(size)]))
            weights, result = solved[:, 0], solved[:, 1:].copy()
            largest = np.abs(result.diagonal()).max()
        if diagonal.sum() * largest < _WORST_CONDITION and np.isfinite(weights).all():
            return weights, result

    # The same as a least-squares problem, which is slower but does not square the condition.
    rows = np.block([[spread.T, residual[:, None]], [np.eye(size, size + 1) / np.sqrt(step)]])
    triangle, order = _pivoted_triangle(rows, size)
    inverse = np.linalg.inv(triangle[:, :size])[np.argsort(order)]
    weights, factor = inverse @ triangle[:, size], inverse / np.sqrt(step)
    if not root:
        return weights, factor @ factor.T
    vectors, values, _ = np.linalg.svd(factor)
    return weights, (vectors * values) @ vectors.T


def isolate_outliers(rows: Array) -> Array:
    """Rotate the rows so that the longest lies along the first axis, the next in two, and so on.

    No cost or update depends on the axes. But averaging with an enormous row rounds away what the
    other rows say, and after the rotation it does so along that row's own axes only.
    """
    upper, members = _pivoted_triangle(rows.T, len(rows))
    rotated = np.zeros_like(rows)
    rotated[members, : len(upper)] = upper.T
    return rotated


def lower_root(factor: Array) -> Array:
    """The lower Cholesky factor of factorᵀ·factor, with a zero column for each lost rank."""
    negligible = 1e-12 * np.linalg.norm(factor, axis=0)
    upper = np.asarray(np.linalg.qr(factor, mode="r"))
    if (np.abs(upper.diagonal()) > negligible).all():
        return upper.T * np.sign(upper.diagonal())
    # QR would fill a lost rank with a direction made of rounding error. Gram–Schmidt skips it.
    rest, lower = upper, np.zeros_like(upper)
    for j in range(len(lower)):
        length = np.linalg.norm(rest[:, j])
        if length > negligible[j]:
            direction = rest[:, j] / length
            lower[j:, j] = direction @ rest[:, j:]
            rest[:, j:] -= np.outer(direction, lower[j:, j])
    return lower


def covariance_root(name: str, cov: Array) -> Array:
    """The lower Cholesky factor of a semidefinite matrix, or of a vector of variances."""
    if cov.ndim == 1:
        return np.diag(np.sqrt(cov))
    scale = np.sqrt(cov.diagonal())
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(cov / np.outer(divisor, divisor))
    if values[0] < -1e-7 * values[-1] or cov[scale == 0].any():
        raise ValueError(f"{name} must be positive semidefinite")
    values[values < 1e-15 * len(values) * values[-1]] = 0
    return lower_root((vectors * np.sqrt(values)).T * scale)
