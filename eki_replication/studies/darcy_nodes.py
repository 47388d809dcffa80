"""The Darcy problem with one unknown at each node of the grid: the value of ln κ there."""

import numpy as np

from eki.checks import Array
from eki.problems.darcy import SIZE, Darcy, source
from eki.problems.darcy.field import matern
from eki.problems.darcy.solver import Solver

_WELLS = np.arange(2, SIZE, 5)  # along each axis
_TORUS = 192  # nodes along each side of the periodic grid that the prior's draws are cut from


class DarcyNodes:
    """6,400 unknowns, from the pressure at 16 × 16 wells. A field is flat, in the order [ix, iy].

    The truth and the rule for the noise are the paper's. The prior is a Matérn field of smoothness
    1, with mean 0, variance 1 and this correlation `length`.
    """

    def __init__(self, length: float) -> None:
        line = np.linspace(0, 1, SIZE)
        self.nodes = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
        observed = (_WELLS[:, None] * SIZE + _WELLS).ravel()
        self.wells = self.nodes[observed]
        self._solver = Solver(source(), observed)
        paper = Darcy("authors")
        self.truth = np.log(paper.permeability(paper.truth)).ravel()
        self.noise_cov = 0.05**2 * float(np.ptp(self.forward(self.truth[None])))
        gaps = np.minimum(np.arange(_TORUS), _TORUS - np.arange(_TORUS)) / (SIZE - 1)
        spectrum = np.fft.rfft2(matern(np.hypot(gaps[:, None], gaps), 1, length)).real
        self._filter = np.sqrt(spectrum.clip(0))

    def forward(self, fields: Array) -> Array:
        """The pressure at the wells, for each row of `fields`."""
        return self._solver(np.exp(fields))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from the prior, made by filtering white noise."""
        fields = np.empty((count, SIZE, SIZE))
        for field in fields:
            noise = np.fft.rfft2(rng.standard_normal((_TORUS, _TORUS)))
            field[:] = np.fft.irfft2(self._filter * noise)[:SIZE, :SIZE]
        return fields.reshape(count, -1)

    def observe(self, field: Array, rng: np.random.Generator) -> Array:
        """Draw y, for this true field."""
        return rng.normal(self.forward(field[None])[0], self.noise_cov**0.5)
