"""Badly scaled, ill-conditioned curve fits with 2 to 10 parameters. They are not in the paper.

The forms are textbook ones and the data are simulated. The adaptive rule was tuned on `TUNING`.
`HELD_OUT` is for reporting only.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import exp, geomspace, linspace, pi

from eki import checks
from eki.checks import Array
from eki.problems.problem import Problem


class Curve(NamedTuple):
    """y = formula(x, *truth) + noise, and a first guess that is far from the truth."""

    formula: Callable[..., Any]
    x: Array
    truth: tuple[float, ...]
    guess: tuple[float, ...]
    noise_std: float


def _peak(x: Array, height: Array, place: Array, width: Array) -> Array:
    return height * exp(-(((x - place) / width) ** 2))


def _wave(x: Array, period: Array | float, a: Array, b: Array) -> Array:
    return a * np.cos(2 * pi * x / period) + b * np.sin(2 * pi * x / period)


# fmt: off
TUNING = {
    "saturation": Curve(
        lambda x, a, k: a * (1 - exp(-k * x)),
        linspace(70, 750, 14), (240, 5e-4), (500, 1e-4), 0.1),
    "fast_saturation": Curve(
        lambda x, a, k: a * (1 - exp(-k * x)),
        np.array([1.0, 2, 3, 5, 7, 10]), (200, 0.5), (20, 1.2), 15),
    "thermistor": Curve(
        lambda x, a, b, c: a * exp(b / (x + c)),
        linspace(50, 125, 16), (6e-3, 6200, 350), (0.02, 4000, 250), 3),
    "narrow_peak": Curve(
        lambda x, a, w, c: a / w * exp(-0.5 * ((x - c) / w) ** 2),
        linspace(420, 490, 36), (1.5, 4, 450), (1, 10, 470), 0.006),
    "shifted_power": Curve(
        lambda x, a, b, c: a * (b + x) ** (-1 / c),
        linspace(7, 12, 80), (-2500, 47, 0.93), (-2000, 50, 0.8), 0.002),
    "damped_decay": Curve(
        lambda x, a, b, c: exp(-a * x) / (b + c * x),
        linspace(0.5, 6, 50), (0.17, 5e-3, 0.012), (0.1, 0.01, 0.02), 3),
    "enzyme": Curve(
        lambda x, a, b, c, d: a * (x**2 + b * x) / (x**2 + c * x + d),
        geomspace(0.06, 4, 12), (0.2, 0.2, 0.12, 0.14), (2, 3, 3, 3), 0.004),
    "richards": Curve(
        lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
        linspace(1, 15, 15), (700, 5, 0.75, 1.3), (100, 10, 1, 1), 25),
    "two_decays": Curve(
        lambda x, c, a, b, k, m: c + a * exp(-k * x) + b * exp(-m * x),
        linspace(0, 320, 33), (0.4, 2, -1.5, 0.013, 0.022), (0.5, 1.5, -1, 0.01, 0.03), 0.0014),
    "three_decays": Curve(
        lambda x, a, k, b, m, c, n: a * exp(-k * x) + b * exp(-m * x) + c * exp(-n * x),
        linspace(0, 1.2, 24), (0.1, 1, 0.9, 3, 1.5, 5), (1.2, 0.3, 5.6, 5.5, 6.5, 7.6), 1e-5),
    "cubic_ratio": Curve(
        lambda x, a, b, c, d, e, f, g:
            (a + b * x + c * x**2 + d * x**3) / (1 + e * x + f * x**2 + g * x**3),
        linspace(-3, 2.2, 37), (1290, 1490, 580, 75, 0.97, 0.4, 0.05),
        (1000, 1000, 400, 40, 0.7, 0.3, 0.03), 13),
    "two_peaks": Curve(
        lambda x, a, k, *p: a * exp(-k * x) + _peak(x, *p[:3]) + _peak(x, *p[3:]),
        linspace(1, 250, 125), (100, 0.011, 100, 110, 23, 74, 148, 20),
        (90, 0.008, 80, 118, 18, 85, 138, 25), 2.5),
}

HELD_OUT = {
    "arrhenius": Curve(
        lambda x, a, e: a * exp(-e / x),
        linspace(300, 380, 12), (4e7, 6000), (1e7, 5000), 0.02),
    "michaelis": Curve(
        lambda x, v, k: v * x / (k + x),
        geomspace(2e-6, 1e-4, 12), (3e3, 6e-5), (800, 4e-4), 25),
    "logistic": Curve(
        lambda x, a, b, c: a / (1 + exp(b - c * x)),
        linspace(5, 80, 12), (75, 2.6, 0.07), (120, 1, 0.12), 1.2),
    "antoine": Curve(
        lambda x, a, b, c: exp(a - b / (x + c)),
        linspace(10, 100, 19), (18.3, 3800, 227), (15, 3000, 273), 0.5),
    "gompertz": Curve(
        lambda x, a, b, c: a * exp(-b * exp(-c * x)),
        linspace(0, 40, 21), (9e5, 12, 0.15), (3e5, 5, 0.3), 8e3),
    "hill": Curve(
        lambda x, low, high, k, n: low + (high - low) / (1 + (k / x) ** n),
        geomspace(1e-9, 1e-5, 17), (40, 2200, 8e-8, 1.6), (100, 1000, 5e-7, 1), 30),
    "stretched_decay": Curve(
        lambda x, a, t, b, c: a * exp(-((x / t) ** b)) + c,
        geomspace(1e-4, 0.3, 30), (5e4, 0.02, 0.6, 900), (2e4, 0.08, 1, 2000), 150),
    "ring_down": Curve(
        lambda x, a, k, w, phase, c: a * exp(-k * x) * np.cos(w * x + phase) + c,
        linspace(0, 4e-3, 60), (0.03, 700, 4200, 0.6, 1.5), (0.01, 300, 3600, 0.3, 1), 5e-4),
    "quadratic_ratio": Curve(
        lambda x, a, b, c, d, e: (a + b * x + c * x**2) / (1 + d * x + e * x**2),
        linspace(10, 370, 60), (1.7, -0.14, 2.6e-3, -1.7e-3, 2.2e-5),
        (2.5, -0.08, 4e-3, -1e-3, 1e-5), 0.16),
    "absorption": Curve(
        lambda x, a, k, b, m, n: a * exp(-k * x) + b * exp(-m * x) - (a + b) * exp(-n * x),
        geomspace(0.05, 72, 25), (40, 0.5, 8, 0.04, 3), (15, 0.25, 20, 0.015, 6), 0.1),
    "cycles": Curve(
        lambda x, c, a, b, *p: c + _wave(x, 12, a, b) + _wave(x, *p[:3]) + _wave(x, *p[3:]),
        linspace(1, 160, 160), (10, 3, 0.5, 45, -1.6, 0.6, 27, 0.3, 1.5),
        (12, 2, 1, 41, -0.7, 1.2, 25.5, 0.8, 1), 1),
    "three_lines": Curve(
        lambda x, c, *p: c + sum(p[i] / (1 + ((x - p[i + 1]) / p[i + 2]) ** 2) for i in (0, 3, 6)),
        linspace(-10, 14, 100), (300, 9e3, -3, 1.2, 4e3, 1, 2, 6e3, 7, 0.8),
        (600, 5e3, -4, 2, 6e3, 2, 1.2, 3e3, 6.2, 1.5), 60),
}
# fmt: on


class CurveFit(Problem):
    """One curve. The initial distribution is centred on the guess, `width` times its size wide."""

    def __init__(self, name: str, width: float) -> None:
        super().__init__("authors")
        curves = TUNING | HELD_OUT
        self.curve = curves[checks.choice("curve", name, curves)]
        self.truth = np.array(self.curve.truth, dtype=float)
        self.noise_cov = np.full(len(self.curve.x), float(self.curve.noise_std) ** 2)
        self.prior_mean = np.array(self.curve.guess, dtype=float)
        self.prior_std = width * np.abs(self.prior_mean)

    def _forward(self, members: Array, rng: np.random.Generator | None) -> Array:
        with np.errstate(divide="ignore"):
            return self.curve.formula(self.curve.x, *members.T[:, :, None])
