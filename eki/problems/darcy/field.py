"""The Karhunen–Loève modes of a Matérn field on the unit square, the same on every machine.

An eigensolver chooses signs freely, and any basis inside a pair of equal eigenvalues. Here the
modes are even or odd about x = ½ and y = ½, which separates the pairs, and the (even, odd) one
of a pair comes first. A mode's first entry above half of its largest magnitude is positive.
"""

import numpy as np

from eki.checks import Array


def matern(distance: Array, smoothness: float, length: float) -> Array:
    """2^(1−ν)/Γ(ν) · (r/ℓ)^ν K_ν(r/ℓ), which is 1 at r = 0."""
    from scipy import special  # the other problems need no SciPy

    x = np.maximum(distance / length, 1e-100)
    bessel = special.k1(x) if smoothness == 1 else special.kv(smoothness, x)  # k1 is far faster
    return 2 ** (1 - smoothness) / special.gamma(smoothness) * x**smoothness * bessel


def _folded_kernels(points: Array, nodes: Array, smoothness: float, length: float) -> Array:
    """The kernel within one quarter of the square, for each [parity in x, parity in y].

    A node stands for itself and its three mirror images, with their signs under that parity.
    """
    gaps = np.array([points[:, None] - nodes, points[:, None] - (1 - nodes)])
    distance = np.hypot(gaps[:, None, :, None, :, None], gaps[None, :, None, :, None, :])
    kernel = matern(distance, smoothness, length).reshape(2, 2, len(points) ** 2, -1)
    signs = np.array([[1, 1], [1, -1]])
    return np.einsum("pa,qb,abij->pqij", signs, signs, kernel, optimize=True)


def karhunen_loeve(
    size: int, terms: int, smoothness: float, length: float, nodes: Array, weights: Array
) -> tuple[Array, Array]:
    """The leading eigenvalues μ, and the modes φ as (terms, size, size), by Nyström's method.

    `nodes` and `weights` are a quadrature rule on [0, 1], symmetric about ½. Their number and
    `size` are even.
    """
    from scipy.linalg import eigh

    half = len(nodes) // 2
    nodes, root = nodes[:half], np.sqrt(np.outer(weights[:half], weights[:half])).ravel()
    on_nodes = _folded_kernels(nodes, nodes, smoothness, length)
    on_grid = _folded_kernels(np.linspace(0, 1, size)[: size // 2], nodes, smoothness, length)

    pairs = []
    for odd_x, odd_y in (0, 0), (0, 1), (1, 1):
        values, vectors = eigh(root[:, None] * on_nodes[odd_x, odd_y] * root)
        for value, vector in zip(values[-terms:], vectors.T[-terms:], strict=True):
            # A vector of unit length on one quarter has length 2 on the square.
            mode = on_grid[odd_x, odd_y] @ (root * vector) / (2 * value)
            mode *= np.sign(mode[np.abs(mode) > np.abs(mode).max() / 2][0])
            mode = mode.reshape(size // 2, size // 2)
            mode = np.vstack([mode, (-1) ** odd_x * mode[::-1]])
            mode = np.hstack([mode, (-1) ** odd_y * mode[:, ::-1]])
            pairs += [(value, mode), (value, mode.T)] if odd_x != odd_y else [(value, mode)]
    leading = sorted(pairs, key=lambda pair: -pair[0])[:terms]
    return np.array([value for value, _ in leading]), np.array([mode for _, mode in leading])
