"""Algorithm 1 of the paper: ensemble Kalman inversion with Nesterov momentum.

A member is one guess at the parameters, and an ensemble is an array with a row for each member.
`u` is the ensemble after an update. Momentum then moves it a little further, to `v`, and we call
that move the nudge. The comments name the paper's lines.

The paper's Algorithm 2 (ETKI, the transform variant) and Algorithm 3 (UKI, the unscented variant)
are the same loop with another update. `updates.py` has all three updates.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.checks import Array, Schedule, TimeStep
from eki.failures import warn_of_failures
from eki.methods import Update
from eki.step import Step


def algorithm_1(u_0: Array, J: int, step: Step, Δt: TimeStep, momentum: Schedule) -> Array:
    """Make J + 1 updates. `step` holds the model G, the data y and their noise covariance Γ.

    `step(v, Δt)` runs G on every member of v, and computes the covariances Cᵛᴳ and Cᴳᴳ across
    the N members, dividing by N. It returns v + Δt Cᵛᴳ (Γ + Δt Cᴳᴳ)⁻¹ (y − G(v)) for each member.
    The paper's Δt is constant. Ours may change, so `dt_at` looks up its value for each update.
    """
    u_before = u_0
    u = step(u_0, checks.dt_at(Δt, 1))  # lines 1 and 2, where the paper misprints G(u₀) as G(u₁)
    for j in range(1, J + 1):  # line 3
        if step.stopped:  # not in the paper: stop_at_noise=True has ended the run
            break
        λ = coefficient(momentum, j)  # line 4
        v = nudge(u, u_before, λ)  # line 5
        v[step.held] = u[step.held]  # not in the paper: undo it where a model run failed
        u_before = u
        u = step(v, checks.dt_at(Δt, j + 1))  # lines 6 and 7: u is now uⱼ₊₁
    return u  # lines 8 and 9


def nudge(u: Array, u_before: Array, λ: float) -> Array:
    """Line 5: each member goes on by λ times its last move."""
    if λ == 0:  # this saves time with a large ensemble
        return u
    return u + λ * (u - u_before)


def coefficient(momentum: Schedule, j: int) -> float:
    """Line 4: λⱼ, for j = 1, 2, … The paper's Appendix B has the choices."""
    if momentum == "original":  # as printed in line 4
        return (j - 1) / (j + 2)
    if momentum == "recursive":  # the variant with which the paper made its figures
        θ = _thetas(2 ** j.bit_length())  # the next power of 2, so that one list serves many j
        return θ[j] * (1 / θ[j - 1] - 1)
    if momentum == "none":
        return 0.0
    return checks.number_at("momentum", momentum, j)  # a constant, or a function of j


@cache
def _thetas(count: int) -> list[float]:
    """The first values of θ₀ = 1 and θⱼ₊₁ = ½ (√(θⱼ⁴ + 4θⱼ²) − θⱼ²)."""
    θ = [1.0]
    while len(θ) < count:
        square = θ[-1] ** 2
        θ.append((math.sqrt(square**2 + 4 * square) - square) / 2)
    return θ


class Run(NamedTuple):
    """What `invert` returns."""

    mean: Array  #: The estimate of the parameters.
    ensemble: Array  #: The members after the last update, with one row for each.
    cost: Array  #: For each iteration, ½ rᵀΓ⁻¹r, where r is y minus the members' mean output.


def invert(
    model: Callable[[Array], ArrayLike],
    ensemble: Any,
    y: ArrayLike,
    noise_cov: ArrayLike,
    iterations: int = 100,
    method: str | Update = "eki",
    dt: TimeStep = 1.0,
    momentum: Schedule | None = "recursive",
    stop_at_noise: bool = False,
    seed: int | np.random.Generator | None = None,
) -> Run:
    """Fit a model to the data y with the paper's method.

    It takes plain arrays, and pairs their entries by position. It does not judge the fit, so look
    at the `cost` of the result. A good fit has a cost near half the number of observations.

    Args:
        model: A function that takes an array with a row of parameters for each member, and
            returns a row of outputs for each. NaN in a row marks a member whose run failed.
            The others are updated without it, it is replaced by a random draw, and you get a
            warning.
        ensemble: The first members, with one row for each. UKI places its own members, so for
            UKI pass the pair `(mean, cov)` of the first guess and its covariance.
        y: The observations, as a vector.
        noise_cov: The variance of their noise, or a variance for each, or a covariance matrix.
        iterations: How many updates to make, which is the paper's J + 1. Each one runs the model
            once on every member.
        method: `"eki"`, `"etki"`, `"uki"`, or your own function `(members, misfits, dt)` that
            returns the updated members. `misfits` is Γ^(-1/2) (G(v) − y), with a row for each.
        dt: The time step. It is a positive number, or a function from j = 1, 2, … to the time
            step of update number j.
        momentum: `"none"`, `"original"`, `"recursive"`, a constant in [0, 1), or a function from
            j = 1, 2, … to λⱼ.
        stop_at_noise: Stop, with no further update, once the fit is as good as the noise allows.
            That is when twice the cost is at most the number of observations.
        seed: The seed of the random draws that replace failed members. Nothing else is random.

    Here is a small fit. Below it is Algorithm 1 as a textbook would write it, in five lines.
    The two give the same numbers.

    >>> import numpy as np
    >>> import eki
    >>> def G(u):
    ...     return u[:, :1] * np.exp(-u[:, 1:] * np.arange(4))
    >>> u_0 = np.random.default_rng(0).normal([2, 1], 0.3, size=(10, 2))
    >>> y, Γ, Δt = np.array([3.0, 1.8, 1.1, 0.7]), 0.01 * np.eye(4), 0.1
    >>> run = eki.invert(G, u_0, y, Γ, iterations=30, dt=Δt, momentum="original")
    >>> run.mean.round(1)
    array([2.9, 0.5])
    >>> u = v = u_0
    >>> for j in range(1, 31):
    ...     C = np.cov(v.T, G(v).T, bias=True)  # C[:2, 2:] is Cᵛᴳ, and C[2:, 2:] is Cᴳᴳ
    ...     gain = Δt * C[:2, 2:] @ np.linalg.inv(Γ + Δt * C[2:, 2:])
    ...     u_before, u = u, v + (y - G(v)) @ gain.T
    ...     v = u + (j - 1) / (j + 2) * (u - u_before)
    >>> np.allclose(u, run.ensemble, rtol=0, atol=1e-10)
    True
    """
    iterations = checks.count("iterations", iterations, 0)
    dt, momentum = checks.time_step(dt), checks.momentum(momentum)
    step = Step(model, ensemble, y, noise_cov, method, stop_at_noise, seed)
    u = step.u_0
    if iterations:
        u = algorithm_1(u, iterations - 1, step, dt, momentum)
    warn_of_failures(step.failures)
    return Run(step.means[-1], u, np.array(step.costs))
