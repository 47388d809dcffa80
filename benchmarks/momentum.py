"""Our momentum on the paper's nine panels, at a tenth of, at, and at ten times the paper's Δt.

`python -m benchmarks.momentum [SEED]`. It counts iterations, so the machine's speed plays no part.
"""

import sys
from itertools import product

import xarray as xr

from eki.methods import METHODS
from eki_replication.chapters import parameters
from eki_replication.evidence import race
from eki_replication.evidence.curves import TITLES, mean_and_error, tally
from eki_replication.evidence.tables import Table
from eki_replication.experiments.engine import project
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep

PAPER = parameters.defaults(project.notebooks()["01_main_comparison"])
FACTORS = 0.1, 1, 10
MOMENTA = {"none": "plain", "recursive": "the paper's", "auto": "ours"}
FEWER_TRIALS = {"exp_sin": 50, "lorenz96": 20, "darcy": 3}  # at the steps that are not the paper's
ALLOWED = {"none": 0.3, "recursive": 0.5}  # how far ours may end above each, in ln 2J


def cases(seed: int) -> xr.Dataset:
    experiments = {}
    for name, method, factor, momentum in product(PAPER["problems"], METHODS, FACTORS, MOMENTA):
        experiments[name, method, factor, momentum] = Experiment(
            name,
            method,
            members=PAPER["members"][name],
            dt=factor * PAPER["dt"].get(f"{name}_{method}", PAPER["dt"][name]),
            momentum=momentum,
            iterations=PAPER["iterations"],
            trials=PAPER["trials"][name] if factor == 1 else FEWER_TRIALS[name],
        )
    return sweep(experiments, ["problem", "method", "factor", "momentum"], seed)


def report(data: xr.Dataset) -> None:
    last = data.isel(iteration=-1)
    cost = mean_and_error(last)["mean"]
    distance = mean_and_error(last, last["distance"])["mean"]
    rows = []
    for name, method in product(PAPER["problems"], METHODS):
        row = {"panel": f"{TITLES[name]}, {TITLES[method]}"}
        for factor in FACTORS:
            row[f"Δt × {factor}"] = " / ".join(f"{x:.1f}" for x in cost.loc[name, method, factor])
        row["distance"] = " / ".join(f"{x:.3g}" for x in distance.loc[name, method, 1])
        rows.append(row)
    print(f"The mean of ln 2J at the end: {' / '.join(MOMENTA.values())}", Table(rows), sep="\n\n")
    for momentum, allowed in ALLOWED.items():
        excess = cost.sel(momentum="auto") - cost.sel(momentum=momentum)
        print(f"Ours ends at most {excess.max():+.2f} from {MOMENTA[momentum]} ({allowed} allowed)")
    papers = data.sel(factor=1)
    print(f"At the paper's Δt, ours needs {race.times_fewer_runs(papers):.1f} times fewer runs.")
    print("It stays below the paper's last cost from these iterations on:")
    print(race.ours_needs(papers).to_pandas())
    for momentum, label in MOMENTA.items():
        print(f"{label}: {tally(data.sel(momentum=momentum))}")


if __name__ == "__main__":
    report(cases(int(sys.argv[1]) if sys.argv[1:] else 0))
