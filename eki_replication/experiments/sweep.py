"""Run a table of experiments, reusing stored trials, and gather it into one dataset."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from eki import checks
from eki.problems.problem import Problem
from eki_replication.experiments.engine import limits, runner
from eki_replication.experiments.experiment import Experiment

_MEANINGS = {
    "cost": "J = ½ rᵀΓ⁻¹r of the members that this iteration evaluated",
    "distance": "Euclidean distance from the estimate to the truth, after this iteration",
    "final_cost": "J of the last estimate itself",
    "runs": "model runs made",
    "failed_members": "model runs that failed",
    "status": "ok, diverged or not run",
}


def _coordinate(labels: list[Any]) -> np.ndarray:
    """A dimension's coordinate. A problem or a function that serves as a label gives its name."""
    plain = [
        getattr(label, "__name__", str(label))
        if callable(label) or isinstance(label, Problem)
        else label
        for label in labels
    ]
    if len(set(map(str, plain))) < len(plain):
        raise ValueError(f"two of the labels {plain} read the same: use texts of your own as keys")
    return np.array(plain)


def _seven_digits(values: np.ndarray) -> np.ndarray:
    """float32's precision with float64's range: the zeros halve the size of a result file."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.astype(np.float32).astype(float), exponent)


def sweep(experiments: Mapping[Any, Experiment], dims: Sequence[str], seed: int) -> xr.Dataset:
    """Run every trial of every experiment. A key holds an experiment's label in each of `dims`.

    Where an experiment has fewer trials or iterations than another, the rest is NaN.
    """
    seed = checks.count("seed", seed, 0)
    table = {k if isinstance(k, tuple) else (k,): each for k, each in experiments.items()}
    if not table or any(len(key) != len(dims) for key in table):
        raise ValueError(f"experiments must have keys with one label for each of {list(dims)}")
    labels = [list(dict.fromkeys(column)) for column in zip(*table, strict=True)]
    trials = max(each.trials for each in table.values())
    iterations = max(each.iterations for each in table.values())
    shape = *map(len, labels), trials
    size = math.prod(shape) * iterations
    limits.within("curves × trials × iterations", size, limits.MOST_PER_SWEEP)
    coords = {dim: _coordinate(values) for dim, values in zip(dims, labels, strict=True)}
    coords |= {"trial": np.arange(trials), "iteration": np.arange(1, iterations + 1)}

    outcomes = runner.outcomes(list(table.values()), seed)
    arrays: dict[str, Any] = {
        name: np.full((*shape, iterations), np.nan) for name in ("cost", "distance")
    }
    arrays |= {"final_cost": np.full(shape, np.nan), "status": np.full(shape, "not run", object)}
    arrays |= {name: np.zeros(shape, int) for name in ("runs", "failed_members")}
    for key, curve in zip(table, outcomes, strict=True):
        for number, outcome in enumerate(curve):
            at = *map(list.index, labels, key), number
            for name, value in outcome._asdict().items():
                arrays[name][(*at, slice(len(value))) if np.ndim(value) else at] = value
            arrays["status"][at] = "diverged" if np.isnan(outcome.cost[-1]) else "ok"

    data = xr.Dataset(coords=coords)
    for name, meaning in _MEANINGS.items():
        values = _seven_digits(arrays[name]) if arrays[name].dtype == float else arrays[name]
        data[name] = list(coords)[: values.ndim], values, {"description": meaning}
    return data
