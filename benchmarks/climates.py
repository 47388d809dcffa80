"""Chaotic models that are fitted to time averages. They are not in the paper.

Each run starts from a random state, so the model is as noisy as the data. The automatic rule was
tuned on `Lorenz 96`, and `Lorenz 63` was held out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eki.checks import Array

Forward = Callable[[Array, np.random.Generator], Array]


def _orbit(tendency: Callable[[Array], Array], x: Array, h: float, steps: int) -> Array:
    """Runge–Kutta states, as (time, members, variables), after a sixth of the steps to settle."""
    states = []
    with np.errstate(all="ignore"):
        for _ in range(steps):
            states.append(x := x + h * tendency(x + h / 2 * tendency(x + h / 3 * tendency(x))))
    return np.array(states[steps // 6 :])


def lorenz96(members: Array, rng: np.random.Generator) -> Array:
    """Five moments on 8 sites, for rows of the forcing, the damping and the advection."""
    forcing, damping, advection = members.T[:, :, None]
    ahead, behind, two_behind = ((np.arange(8) + shift) % 8 for shift in (1, -1, -2))

    def tendency(x: Array) -> Array:
        return advection * (x[:, ahead] - x[:, two_behind]) * x[:, behind] - damping * x + forcing

    x = _orbit(tendency, rng.normal(2, 1, (len(members), 8)), 0.025, 600)
    products = [x, x * x, x * x[..., ahead], x * x[..., two_behind], np.diff(x, axis=0) ** 2]
    return np.column_stack([each.mean(axis=(0, 2)) for each in products])


def lorenz63(members: Array, rng: np.random.Generator) -> Array:
    """The three means and mean squares, for rows of σ, ρ and β."""
    sigma, rho, beta = members.T

    def tendency(state: Array) -> Array:
        x, y, z = state.T
        return np.array([sigma * (y - x), x * (rho - z) - y, x * y - beta * z]).T

    x = _orbit(tendency, rng.normal([0, 0, 25], 3, (len(members), 3)), 0.01, 2400)
    return np.hstack([x.mean(axis=0), (x * x).mean(axis=0)])


class Climate(NamedTuple):
    forward: Forward
    truth: Array
    prior_mean: Array
    prior_std: Array


CLIMATES = {
    "Lorenz 96": Climate(lorenz96, *np.array([[9, 1, 1], [12, 1.4, 0.7], [3, 0.3, 0.25]])),
    "Lorenz 63": Climate(lorenz63, *np.array([[10, 28, 8 / 3], [13, 34, 3.5], [3, 6, 0.8]])),
}
