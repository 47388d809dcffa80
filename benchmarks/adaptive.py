"""How many iterations dt="auto" needs to reach the final cost of the paper's accelerated scheme.

`python -m benchmarks.adaptive [TRIALS]`. It repeats the first trials of notebook 01, whose stored
results give the cost to reach.
"""

import sys
from itertools import product
from pathlib import Path

from eki.methods import METHODS
from eki_replication.evidence import race
from eki_replication.experiments import results
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep

STORED = Path(__file__).parents[1] / "results" / "01_main_comparison.nc"


def report(trials: int) -> None:
    paper = results.load(STORED)
    given = results.parameters_of(paper)
    accelerated = paper.sel(momentum="recursive", drop=True).isel(trial=slice(trials))
    level = race.mean_curve(accelerated).isel(iteration=-1, drop=True)
    experiments = {
        (name, method): Experiment(
            name,
            method,
            members=given["members"][name],
            dt="auto",
            momentum="none",
            iterations=15,
            trials=min(trials, given["trials"][name]),
        )
        for name, method in product(given["problems"], METHODS)
    }
    needed = race.iterations_needed(sweep(experiments, ["problem", "method"], given["seed"]), level)
    print(needed.to_pandas())
    print(f"In the geometric mean: {race.gain(needed, given['iterations'])}")


if __name__ == "__main__":
    report(int(sys.argv[1]) if sys.argv[1:] else 50)
