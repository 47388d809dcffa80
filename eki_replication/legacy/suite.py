"""The benchmark of dt="auto": 48 least-squares problems with 2 to 30 parameters.

Half are the curve fits of `curve_fits`. The others add curved valleys, far starts, large
residuals, rank deficiency and many parameters, in textbook forms with numbers of our own. The
rule's constants were chosen without `HELD_OUT`: docs/momentum.md says how far that holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import arange, cos, exp, linspace, r_, sin

from eki.checks import Array
from eki_replication.studies import curve_fits


class Case(NamedTuple):
    """Fit `model(u)` to `y`, from `guess`. The priors are normal, `width` wide."""

    kind: str
    model: Callable[[Array], Array]
    y: Array
    noise_std: Array | float
    guess: Array
    width: Array


def _wiggle(*shape: int) -> Array:
    """Standard normal numbers from the generator whose stream NumPy has frozen."""
    return np.random.RandomState(sum(shape)).standard_normal(shape)


def _curve(curve: curve_fits.Curve, kind: str = "bad scaling") -> Case:
    def model(u: Array) -> Array:
        return curve.formula(curve.x, *u)

    y = model(np.array(curve.truth, float)) + curve.noise_std * _wiggle(len(curve.x))
    guess = np.array(curve.guess, float)
    return Case(kind, model, y, curve.noise_std, guess, 0.3 * np.abs(guess))


def _zero(kind: str, residuals: Callable[[Array], Array], guess: Array | list[float]) -> Case:
    start = np.array(guess, float)
    return Case(
        kind, residuals, 0 * residuals(start), 1.0, start, np.maximum(0.3 * abs(start), 0.5)
    )


def _data(kind: str, model: Callable[[Array], Array], truth: Array, guess: Array) -> Case:
    exact = model(truth)
    y = exact + (std := 0.01 * exact.std()) * _wiggle(len(exact))
    return Case(kind, model, y, std, guess, np.maximum(0.3 * abs(guess), 0.5))


def _second_difference(u: Array) -> Array:
    return np.diff(r_[0, u, 0], 2)


def _diffusion(u: Array) -> Array:
    """Steady heat in a rod with conductivities exp(u), heated at each of three places in turn."""
    ends = np.diff(np.eye(len(u) + 1), axis=0)[:, 1:-1]
    sources = np.eye(len(u) - 1)[:, [1, len(u) // 2, -2]]
    return np.linalg.solve(ends.T * exp(np.clip(u, -12, 12)) @ ends, sources).astype(float).ravel()


def _network(u: Array) -> Array:
    height, slope, offset = u.reshape(3, -1)
    return np.tanh(np.outer(linspace(-2, 2, 60), slope) + offset) @ height


def _distances(u: Array) -> Array:
    points = u.reshape(-1, 2)
    return np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(len(points), 1)]


def _moments(u: Array) -> Array:
    orders = arange(1, len(u) + 1)
    return (u ** orders[:, None]).mean(axis=1) - 1 / (orders + 1) * (orders % 2 == 0)


T = linspace(0.2, 3, 15)
VALLEY, FAR, LARGE = "curved valley", "far start", "large residual"
RANK, MANY = "rank deficiency", "many parameters"

# fmt: off
TUNING = {name: _curve(curve) for name, curve in curve_fits.TUNING.items()} | {
    "parabola": _zero(VALLEY, lambda u: r_[20 * (u[1] - u[0] ** 2), 1.5 - u[0]], [-1.5, 2]),
    "cubic_chain": _zero(
        VALLEY, lambda u: r_[u[0] - 1, 8 * (u[1:] - u[:-1] ** 3)], np.full(5, 0.4)),
    "ring": _zero(VALLEY, lambda u: r_[30 * (u @ u - 4), u - [0, 0, 2]], [2, 0.5, -1]),
    "far_parabolas": _zero(
        FAR, lambda u: r_[10 * (u[1::2] - u[::2] ** 2), 1 - u[::2]], np.tile([-15, 9], 4)),
    "far_product": _zero(
        FAR, lambda u: r_[u[:-1] + u.sum() - 9, u.prod() - 1], np.full(8, 4)),
    "two_rates": _zero(
        LARGE, lambda u: 3 + 2 * T - exp(np.outer(T, u)).sum(axis=1) + 2 * sin(5 * T), [1, 1.4]),
    "squares": _zero(
        LARGE, lambda u: (u[0] + T * u[1] - T**3) ** 2 + (u[2] + u[3] * cos(T) - T) ** 2,
        [20, 6, -6, -2]),
    "singular": _zero(
        RANK, lambda u: r_[u[0] + 8 * u[1], u[2] - u[3], (u[1] - u[2]) ** 2, (u[0] - u[3]) ** 2],
        [4, -1, 0.5, 2]),
    "product": _data(
        RANK, lambda u: u[0] * u[1] * exp(-(u[2] + u[3]) * T), r_[5, 3, 0.4, 0.5], r_[2, 2, 1, 1]),
    "rod": _data(MANY, _diffusion, sin(arange(12.0)), np.zeros(12)),
    "boundary_value": _zero(
        MANY, lambda u: 400 * _second_difference(u) - (u + 1) ** 3, np.full(20, 2)),
    "polynomial": _zero(
        MANY, lambda u: (lambda p: p.deriv()(T / 3) - 1 - p(T / 3) ** 2)(
            np.polynomial.Polynomial(r_[0, u])), np.zeros(9)),
}

HELD_OUT = {name: _curve(curve) for name, curve in curve_fits.HELD_OUT.items()} | {
    "sine_valley": _zero(VALLEY, lambda u: r_[15 * (u[1] - sin(u[0])), u[0] / 2], [5, -1]),
    "coil": _zero(
        VALLEY, lambda u: r_[10 * (u[0] - cos(u[2])), 10 * (u[1] - sin(u[2])), u[2]], [-1, 0, 4]),
    "parabola_chain": _zero(
        VALLEY, lambda u: r_[6 * (u[1:] - u[:-1] ** 2), 1 - u[:-1]], np.full(10, -0.3)),
    "far_decays": _data(
        FAR, lambda u: exp(-u[0] * T) - u[2] * exp(-u[1] * T), r_[0.5, 3, 2], r_[2, 12, 30]),
    "far_moments": _zero(FAR, _moments, linspace(-4, 5, 5)),
    "wrong_model": _zero(
        LARGE, lambda u: u[0] * exp(u[1] * T) + u[2] / T - 10 * sin(3 * T) - 8, [1, 0.5, 1]),
    "quartic": _zero(
        LARGE, lambda u: r_[4 - 3 * u, u**2 + u[-1] ** 2 + np.roll(u, 1) ** 2], np.full(12, 3)),
    "distances": _data(RANK, _distances, 2 * _wiggle(14), 2 * _wiggle(14) + sin(arange(14.0))),
    "low_rank": _data(
        RANK, lambda u: np.outer(u[:5], u[5:]).ravel(), 1 + _wiggle(11), np.ones(11)),
    "network": _data(MANY, _network, 1.5 * _wiggle(15), 1.5 * _wiggle(15) + cos(arange(15.0))),
    "tridiagonal": _zero(
        MANY, lambda u: u - 2 * u**2 - _second_difference(u) + 1, np.full(30, -4)),
    "deconvolution": _data(
        MANY, lambda u: exp(-np.subtract.outer(linspace(0, 23, 50), arange(24)) ** 2 / 3) @ exp(u),
        sin(arange(24) / 2), np.zeros(24)),
}
# fmt: on

# Each variant's outputs, and the share of the first excess cost that may remain in a solution.
VARIANTS = {"smooth": 1e-6, "noisy": 1e-3, "rounded": 1e-4}


def degraded(case: Case, variant: str, rng: np.random.Generator) -> Callable[[Array], Array]:
    """The model as it is, with 1% of noise in each output, or rounded to four digits."""

    def model(u: Array) -> Array:
        with np.errstate(all="ignore"):
            outputs = case.model(u)
        if variant == "noisy":
            return outputs * (1 + 0.01 * rng.standard_normal(len(outputs)))
        return np.array([float(f"{x:.3e}") for x in outputs]) if variant == "rounded" else outputs

    return model
