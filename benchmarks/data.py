"""What gaps and labels cost: a whole `calibrate` against the same numbers as a plain vector."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import eki
from benchmarks.scaling import peak_memory
from benchmarks.timing import machine, medians
from eki.checks import Array
from eki_replication.evidence.tables import Table

MEMBERS, ITERATIONS = 10, 3  # so few that the matching of labels, done once, is not lost in them
PRIORS = {"amount": eki.Prior(25, 10, lower=0), "rate": eki.Prior(2, 0.5, lower=0)}
Wrap = Callable[[Array], Any]
Forms = tuple[Wrap, Wrap, Any]  # how y and the output are wrapped, and the output's order


def forms(size: int) -> dict[str, Callable[[], Forms]]:
    """Each fit gets new copies of the labels, so that pandas has no hash table from the last."""
    times = pd.date_range("2020-01-01", periods=size, freq="min")
    names = pd.Index([f"station {n}" for n in range(size)])
    order, same = np.random.default_rng(0).permutation(size), slice(None)
    other_times, other_names = times[order], names[order]

    def series(labels: pd.Index) -> Wrap:
        return partial(pd.Series, index=labels.copy(deep=True), copy=False)

    def table(values: Array) -> xr.DataArray:
        return xr.DataArray(values.reshape(-1, 100), {"t": times[: size // 100], "x": names[:100]})

    return {
        "plain": lambda: (np.asarray, np.asarray, same),
        "Series of times": lambda: (series(times), series(times), same),
        "Series of times, output shuffled": lambda: (series(times), series(other_times), order),
        "Series of names, output shuffled": lambda: (series(names), series(other_names), order),
        "DataArray, output transposed": lambda: (table, lambda values: table(values).T, same),
    }


def fits(size: int) -> dict[str, Callable[[], object]]:
    t = np.linspace(0, 2, size)
    y = 40 * np.exp(-1.3 * t)
    gapped = np.where(np.random.default_rng(1).random(size) < 0.05, np.nan, y)

    def fit(values: Array, form: Callable[[], Forms]) -> None:
        wrap_y, wrap, order = form()
        times = t[order]

        def model(amount: float, rate: float) -> Any:
            return wrap(amount * np.exp(-rate * times))

        options: Any = {"members": MEMBERS, "iterations": ITERATIONS, "seed": 0, "progress": False}
        eki.calibrate(model, PRIORS, wrap_y(values), 0.01, **options)

    return {
        name: partial(fit, y if name == "plain" else gapped, form)
        for name, form in forms(size).items()
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* observations are missing")
    small, large = fits(100_000), fits(1_000_000)
    with threadpool_limits(1):
        before, seconds = medians(*small.values(), *large.values(), rounds=3).reshape(2, -1)
        peaks = np.array([peak_memory(fit) for fit in large.values()])
    rows = [
        {
            "1,000,000 outputs": name,
            "time": f"{seconds[i] / seconds[0]:.2f}×",
            "peak memory": f"{peaks[i] / peaks[0]:.2f}×",
            "time over 100,000 outputs'": f"{seconds[i] / before[i]:.1f}×",
        }
        for i, name in enumerate(large)
    ]
    print(machine(), Table(rows), sep="\n")
