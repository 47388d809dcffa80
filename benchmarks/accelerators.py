"""Tune ITEM, triple momentum and Adam for notebook 14, and record every attempt.

`python -m benchmarks.accelerators` rewrites eki_replication/studies/tuning.csv in about three
minutes of one core. Each accelerator gets eight attempts in each panel: four values of its one
setting, applied to the mean or to each member. The seed is one that no notebook uses.
"""

import csv
from itertools import product

import numpy as np

from eki_replication.chapters import parameters
from eki_replication.evidence.curves import log_cost
from eki_replication.experiments.engine import project
from eki_replication.experiments.sweep import sweep
from eki_replication.studies import tuning
from eki_replication.studies.accelerators import ACCELERATORS

PAPER = parameters.defaults(project.notebooks()["01_main_comparison"])
SEED = 1400
TRIALS = {"exp_sin": 10, "lorenz96": 10, "darcy": 2}
CURVATURE_RATIOS = [1e-4, 1e-3, 1e-2, 1e-1]
SETTINGS = {"ITEM": CURVATURE_RATIOS, "triple momentum": CURVATURE_RATIOS, "Adam": [0.1, 0.3, 1, 3]}


def attempts(problem: str, method: str, name: str) -> list[tuning.Attempt]:
    experiments = {
        (setting, each_member): tuning.AcceleratedExperiment(
            problem,
            method,
            accelerator=ACCELERATORS[name](setting),
            each_member=each_member,
            members=PAPER["members"][problem],
            dt=PAPER["dt"][problem],
            iterations=PAPER["iterations"],
            trials=TRIALS[problem],
        )
        for setting, each_member in product(SETTINGS[name], [False, True])
    }
    data = sweep(experiments, ["setting", "each_member"], SEED)
    scores = log_cost(data).isel(iteration=-1).fillna(np.inf).mean("trial")
    return [
        tuning.Attempt(problem, method, name, *key, round(float(scores.loc[key]), 2))
        for key in experiments
    ]


if __name__ == "__main__":
    panels = product(TRIALS, ["eki", "etki"], ACCELERATORS)
    rows = [row for panel in panels for row in attempts(*panel)]
    with tuning.RECORD.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([tuning.Attempt._fields, *rows])
