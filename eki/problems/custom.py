"""A problem of your own, which an experiment takes in place of a problem's name."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.checks import Array
from eki.noise import Observations
from eki.problems.problem import Problem

Forward = Callable[[Array], ArrayLike]

_CONTRACT = "forward must take an array with a row per member, and return a row of outputs for each"


def _per_parameter(name: str, value: ArrayLike, size: int) -> Array:
    values = checks.vector(name, value)
    if np.ndim(value) and len(values) != size:
        raise ValueError(f"{name} must be one number, or {size} as truth has, not {len(values)}")
    return np.full(size, values)


class Custom(Problem):
    """Both setups are the same. As a label in a sweep, it reads as its function's name."""

    def __init__(
        self,
        forward: Forward,
        truth: ArrayLike,
        noise_cov: ArrayLike,
        prior_mean: ArrayLike,
        prior_std: ArrayLike,
    ) -> None:
        super().__init__("authors")
        if not callable(forward):
            raise ValueError(f"forward must be a function, not {forward!r}")
        self._function = forward
        self.truth = checks.vector("truth", truth)
        self.prior_mean = _per_parameter("prior_mean", prior_mean, len(self.truth))
        self.prior_std = _per_parameter("prior_std", prior_std, len(self.truth))
        if (self.prior_std <= 0).any():
            raise ValueError(f"prior_std must be positive, not {self.prior_std.min():g}")
        try:
            outputs = forward(self.truth[None].copy())
        except Exception as error:
            raise ValueError(f"{_CONTRACT}. With truth as its only row: {error!r}") from error
        exact = checks.finite("forward(truth)", self._as_rows(outputs, 1)[0])
        self.noise_cov = Observations(exact, noise_cov).noise_cov

    @staticmethod
    def _as_rows(outputs: ArrayLike, members: int) -> Array:
        rows = checks.as_floats("the output of forward", outputs)
        if rows.ndim not in (1, 2) or len(rows) != members:
            raise ValueError(f"{_CONTRACT}, but for {members} row(s) it gave shape {rows.shape}")
        return rows.reshape(members, -1)

    def _forward(self, members: Array, rng: np.random.Generator | None) -> Array:
        # With copies, the function may work in place and use its output array again.
        outputs = self._as_rows(self._function(members.copy()), len(members)).copy()
        if (size := outputs.shape[1]) != len(self.noise_cov):
            raise ValueError(f"forward gave {len(self.noise_cov)} outputs at first, and now {size}")
        return outputs

    def __str__(self) -> str:
        name = getattr(self._function, "__name__", "")
        return name if name.isidentifier() else "custom"

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        """Its label, which lets `data.sel(problem=...)` take the problem itself."""
        return np.array(str(self))


def custom(
    forward: Forward,
    truth: ArrayLike,
    noise_cov: ArrayLike,
    prior_mean: ArrayLike,
    prior_std: ArrayLike,
) -> Custom:
    """Make a test problem from your own model. Each trial's data are forward(truth) plus noise.

    Args:
        forward: A function from a row of parameters for each member to a row of outputs for each.
        truth: The true parameters.
        noise_cov: The variance of the noise, or a variance for each output, or a matrix.
        prior_mean: The mean of the normal distribution from which the first members are drawn.
        prior_std: Its standard deviation. Both are one number, or one for each parameter.

    >>> import numpy as np
    >>> import eki
    >>> problem = eki.problems.custom(np.exp, [0, 1], noise_cov=0.01, prior_mean=0, prior_std=1)
    >>> problem.forward([[0, 0], [0, 1]]).round(2).tolist()
    [[1.0, 1.0], [1.0, 2.72]]
    """
    return Custom(forward, truth, noise_cov, prior_mean, prior_std)
