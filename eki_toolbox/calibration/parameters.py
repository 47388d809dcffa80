"""The parameters of a fit: their names and priors, and the coordinates z in which it runs.

z has one entry for each number that is free, and in it every prior is standard normal.
"""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from eki import checks
from eki.checks import Array
from eki_toolbox.calibration.priors import Prior
from eki_toolbox.calibration.running.attempt import Model


def _is_fixed(value: object) -> bool:
    """A list is not, since (0, 1) may be meant as bounds, or as a mean and a deviation."""
    if type(value) is np.ndarray:
        return value.dtype.kind in "iuf" and bool(np.isfinite(value).all())
    return checks.is_number(value)


def flat_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """`rate` for a number, and `profile[0]`, `profile[1]`, … for an array."""
    return [f"{name}{list(index) if shape else ''}" for index in np.ndindex(shape)]


class Parameters:
    """`priors` and `names` have an item for each entry of z. `fixed` has the other values."""

    def __init__(self, given: Any) -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError('priors must be a dict such as {"rate": eki.Prior(mean=2, std=0.5)}')
        for name, value in given.items():
            if not isinstance(name, str) or not (isinstance(value, Prior) or _is_fixed(value)):
                raise ValueError(
                    "priors must map names to eki.Prior, or to a finite number or NumPy array "
                    f"that is held fixed, but has {name!r}: {value!r}"
                )
        self.given = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in given.items()}
        free = {name: value for name, value in self.given.items() if isinstance(value, Prior)}
        if not free:
            raise ValueError("priors holds every parameter fixed: at least one needs an eki.Prior")
        self.fixed = {name: value for name, value in self.given.items() if name not in free}
        self.priors = [scalar for prior in free.values() for scalar in prior.scalars]
        self.names = [flat for name in free for flat in flat_names(name, free[name].shape)]
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(f"priors has two parameters that are called {repeated[0]!r}")

    def __len__(self) -> int:
        return len(self.priors)

    def physical(self, z: Array) -> Array:
        """The free values in physical units, for one z or for rows of them."""
        return np.stack([prior.physical(z[..., i]) for i, prior in enumerate(self.priors)], -1)

    def by_name(self, flat: Array, fixed: float | None = None) -> dict[str, Any]:
        """One number for each entry of z, as a float or an array for each parameter.

        A fixed parameter has its value, or else `fixed` if that is given. If `flat` has a row for
        each member, every parameter has a first axis of members.
        """
        named, start, rows = {}, 0, flat.shape[:-1]
        for name, given in self.given.items():
            if isinstance(given, Prior):
                end = start + len(given.scalars)
                value = flat[..., start:end].reshape(rows + given.shape).copy()
                named[name] = value if value.ndim else float(value)
                start = end
            else:
                held = given if fixed is None else fixed
                shape = rows + np.shape(given)
                named[name] = np.full(shape, held) if shape else held
        return named

    def values(self, z: Array) -> dict[str, Any]:
        """What the model is called with."""
        return self.by_name(self.physical(z))

    def call(self, model: Model, z: Array) -> Any:
        return model(**self.values(z))

    def state(self) -> list[list[Any]]:
        """As JSON: [name, mean, std, lower, upper] for a prior, and [name, value] if fixed."""
        state = []
        for name, given in self.given.items():
            parts = given.arguments if isinstance(given, Prior) else [given]
            state.append([name, *(np.asarray(part).tolist() for part in parts)])
        return json.loads(json.dumps(state, default=float))  # JSON does not know a Fraction

    @classmethod
    def restore(cls, state: list[list[Any]]) -> Self:
        given = {name: Prior(*rest) if rest[1:] else rest[0] for name, *rest in state}
        return cls({k: np.array(v) if isinstance(v, list) else v for k, v in given.items()})
