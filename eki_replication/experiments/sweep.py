"""Run a table of experiments, reusing stored trials, and gather it into one dataset."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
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


def _plain(value: Any) -> Any:
    """A problem or a function gives its name."""
    is_code = callable(value) or isinstance(value, Problem)
    return getattr(value, "__name__", str(value)) if is_code else value


def _settings(experiment: Experiment) -> dict[str, Any]:
    """All but the number of trials, which changes no trial."""
    names = [field.name for field in fields(experiment) if field.name != "trials"]
    return {name: _plain(getattr(experiment, name)) for name in names}


def _coordinate(labels: list[Any]) -> np.ndarray:
    plain = list(map(_plain, labels))
    if len(set(map(str, plain))) < len(plain):
        raise ValueError(f"two of the labels {plain} read the same: use texts of your own as keys")
    array = np.array(plain)
    return array.astype(str) if array.dtype == object else array  # a file cannot hold None


def _seven_digits(values: np.ndarray) -> np.ndarray:
    """float32's precision with float64's range: the zeros halve the size of a result file."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.astype(np.float32).astype(float), exponent)


def sweep(experiments: Mapping[Any, Experiment], dims: Sequence[str], seed: int) -> xr.Dataset:
    """Run every trial of every experiment on worker processes, and gather the results.

    Trial n of every experiment has the same noise, and the same first ensemble if their sizes
    agree. docs/ideas.md has an example.

    Args:
        experiments: A dictionary of `Experiment` objects. A key is the experiment's label, or a
            tuple with one label for each of `dims`.
        dims: The names of the dimensions along which the experiments differ.
        seed: A whole number that decides all random draws.

    Returns:
        An xarray dataset with these dimensions, and then `trial` and `iteration`. It holds the
        `cost` and the `distance` from the truth at each iteration, and the `status` of each
        trial. NaN fills the rest of a trial that diverged, or that is shorter than the others.
        The attribute `seed` records the seed, and `settings` lists each experiment's labels and
        settings as JSON. A function of your own is recorded only by its name.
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

    settings = [{"labels": list(map(_plain, k))} | _settings(each) for k, each in table.items()]
    data = xr.Dataset(coords=coords)
    data.attrs["seed"] = seed if seed < 2**63 else str(seed)  # a file holds no larger integer
    data.attrs["settings"] = json.dumps(settings, default=str)
    for name, meaning in _MEANINGS.items():
        values = _seven_digits(arrays[name]) if arrays[name].dtype == float else arrays[name]
        data[name] = list(coords)[: values.ndim], values, {"description": meaning}
    return data
