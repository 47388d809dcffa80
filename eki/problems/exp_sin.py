"""Exp Sin: find a and b from the mean and the range of exp(a sin(t + φ) + b)."""

import numpy as np
from numpy.typing import ArrayLike

from eki.checks import Array
from eki.problems.problem import Problem

_TIMES = np.arange(630) / 100
_WAVES = np.array([np.sin(_TIMES), np.cos(_TIMES), np.ones_like(_TIMES)])
_AMPLITUDE, _SHIFT = 1.0, 0.8


def logit(share: ArrayLike) -> Array:
    """ln(p / (1 − p)), which stretches the interval (0, 1) over all numbers."""
    return np.log(np.divide(share, np.subtract(1, share)))


@np.errstate(over="ignore")
def expit(z: Array) -> Array:
    """The inverse of `logit`."""
    return 1 / (1 + np.exp(-z))


class ExpSin(Problem):
    """The inversion moves z, and `physical` maps z to (a, b).

    In the authors' setup φ is drawn anew for every evaluation, which makes G slightly noisy.
    Without a generator, and in the text's setup, φ = 0. `phase` takes φ from another setup.
    """

    def __init__(self, setup: str, phase: str | None = None) -> None:
        super().__init__(setup)
        self._random_phase = (phase or setup) == "authors"
        self.noise_cov = np.full(2, 0.01)
        if setup == "authors":
            self.truth = logit([_AMPLITUDE / 10, (_SHIFT + 10) / 20])
            self.prior_mean, self.prior_std = np.array([[-1.3875, 0], [0.0625, 0.1002]])
        else:
            self.truth = np.array([np.log(_AMPLITUDE), _SHIFT])
            self.prior_mean, self.prior_std = np.array([[-1.38, 0], [0.06, 0.5]])

    def physical(self, members: ArrayLike) -> tuple[Array, Array]:
        """Each member's amplitude a and shift b."""
        z1, z2 = self._rows(members).T
        return (
            (10 * expit(z1), 20 * expit(z2) - 10) if self.setup == "authors" else (np.exp(z1), z2)
        )

    def _forward(self, members: Array, rng: np.random.Generator | None) -> Array:
        amplitude, shift = self.physical(members)
        phase = np.zeros(len(members))
        if rng is not None and self._random_phase:
            phase = rng.uniform(0, 2 * np.pi, len(members))
        # sin(t + φ) = cos φ sin t + sin φ cos t spares 630 sines per member.
        curves = np.array([amplitude * np.cos(phase), amplitude * np.sin(phase), shift]).T @ _WAVES
        np.exp(curves, out=curves)
        outputs = curves.sum(axis=1) / len(_TIMES), curves.max(axis=1) - curves.min(axis=1)
        return np.array(outputs).T.copy()


def exp_sin(setup: str = "authors") -> ExpSin:
    """The Exp Sin problem: 2 parameters and 2 outputs."""
    return ExpSin(setup)
