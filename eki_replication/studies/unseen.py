"""Problems that played no part in choosing our momentum."""

from dataclasses import dataclass

import numpy as np

from eki.checks import Array
from eki.problems.custom import custom
from eki.problems.problem import Problem
from eki_replication.experiments.experiment import Experiment
from eki_replication.studies.curve_fits import HELD_OUT, CurveFit

_NOISE_VARIANCE = 0.05**2
_BLUR = np.exp(-(np.subtract.outer(np.linspace(0, 23, 50), np.arange(24)) ** 2) / 3)
_SENSORS = 2 * np.exp(2j * np.pi * np.arange(16) / 16)
_INPUTS = np.linspace(-2, 2, 40)


def _blurred(members: Array) -> Array:
    """A positive signal at 24 places, blurred and then read at 50."""
    return np.exp(members) @ _BLUR.T


def _sensed(members: Array) -> Array:
    """Two sources in a plane, each with a place and a strength, and 16 sensors round them."""
    x, y, log_strength = members.reshape(-1, 3, 2, 1).swapaxes(0, 1)
    distances = np.abs(x + 1j * y - _SENSORS)
    return np.sum(np.exp(log_strength) / (0.25 + distances**2), axis=1)


def _network(members: Array) -> Array:
    """A neural network with three hidden units, at 40 inputs."""
    height, slope, offset = members.reshape(-1, 3, 3, 1).swapaxes(0, 1)
    return np.sum(height * np.tanh(slope * _INPUTS + offset), axis=1)


PROBLEMS = {
    "blurred signal": custom(_blurred, np.sin(np.arange(24) / 2), _NOISE_VARIANCE, 0, 0.5),
    "hidden sources": custom(
        _sensed, [-1, 0.9, 0.7, -0.4, 1, 0.3], _NOISE_VARIANCE, [-0.5, 0.5, 0, 0, 0, 0], 0.4
    ),
    "neural network": custom(
        _network,
        [1.5, -2, 1, 3, 2, 2.5, 3, 0, -3],
        _NOISE_VARIANCE,
        [1, -1, 1, 2, 2, 2, 2, 0, -2],
        0.6,
    ),
}


def _relative_fit(name: str, width: float) -> Problem:
    """A curve fit in multiples of its true parameters, so that each counts in a distance."""
    fit = CurveFit(name, width)
    return custom(
        lambda members: fit.forward(members * fit.truth),
        np.ones_like(fit.truth),
        fit.noise_cov,
        fit.prior_mean / fit.truth,
        fit.prior_std / np.abs(fit.truth),
    )


@dataclass(frozen=True, kw_only=True)
class Unseen(Experiment):
    """An experiment on one of `PROBLEMS`, or on a held-out curve fit with a prior this wide."""

    width: float = 0.3

    problems = (*PROBLEMS, *HELD_OUT)

    def make_problem(self) -> Problem:
        name = str(self.problem)
        return PROBLEMS[name] if name in PROBLEMS else _relative_fit(name, self.width)
