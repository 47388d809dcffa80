"""Copies of the project that a test can edit, and run as a user would."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

from eki.checks import PACKAGES
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep

ROOT = Path(__file__).parents[1]
posix_only = pytest.mark.skipif(os.name != "posix", reason="it uses POSIX signals or a shell")
EIGHTY_TRIALS = "reproduce.py", "02", "-p", "trials=20", "-p", "iterations=150", "--out", "out"

# A sweep of two curves, for tests that need no notebook. It prints how many trials it computed.
SWEEP = """
import os, sys
from pathlib import Path
from eki_replication.experiments.engine import progress
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep

os.environ["EKI_PROGRESS"] = marks = f"marks-{os.getpid()}"
settings = dict(members=6, dt=0.1, momentum="recursive", iterations=5, trials=int(sys.argv[1]))
data = sweep({p: Experiment(p, "eki", **settings) for p in ["exp_sin", "lorenz96"]}, ["p"], 0)
print(progress.read(Path(marks)).computed, *data.cost.sum(["trial", "iteration"]).values)
"""

# A reader's problem, edited in each way that a notebook allows. After each edit it prints whether
# the workers' trial has changed, and is what this process computes.
EDITS = """
import importlib, pathlib, sys
import numpy as np
import eki
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep

pathlib.Path("my_model.py").write_text("GAIN = 1\\ndef gain(): return GAIN", "utf-8")
import my_model

def make(weights):
    return lambda rows: helper(rows) * weights * scale * my_model.gain()

def check(forward):
    problem = eki.problems.custom(forward, [0.5, 1], 0.01, 0, 1)
    curve = Experiment(problem, "eki", members=4, dt=1, momentum="none", iterations=2, trials=1)
    cost = sweep({"mine": curve}, ["problem"], 0).cost.values.ravel()
    new = not any(np.allclose(cost, earlier) for earlier in seen)
    print("current" if new and np.allclose(cost, curve.run(0, 0).cost) else "stale")
    seen.append(cost)

seen, scale, helper, weights = [], 1, np.sin, np.ones(2)
check(forward := make(weights))
scale = 2
check(forward)
helper = lambda rows: rows**3
check(forward)
weights[0] = 3
check(forward)
my_model.GAIN = 5
check(forward)
pathlib.Path("my_model.py").write_text("def gain(): return 7", "utf-8")
importlib.reload(my_model)
check(forward)
check(lambda rows: forward(rows) + rows)
"""


class Project:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        for name in *PACKAGES, "docs", "notebooks", "results":
            shutil.copytree(ROOT / name, folder / name)
        for name in "reproduce.py", "pyproject.toml", "README.md", "LICENSE", ".gitignore":
            shutil.copy(ROOT / name, folder)
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("EKI_")}
        self.environment["PYTHONPATH"] = str(folder)

    def start(self, *arguments, before=()):
        """Start Python in a process group of its own, as a shell does."""
        process = subprocess.Popen(
            [*before, sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        )
        self.started.append(process)
        return process

    def run(self, *arguments, status=0, before=()):
        return finish(self.start(*arguments, before=before), status)

    def sweep(self, trials=2):
        """The number of trials computed, and a sum of each problem's costs."""
        computed, *sums = self.run("-c", SWEEP, trials).split()
        return int(computed), *sums

    def without_book(self, folder="."):
        """Spare a run its slowest part: a foreign file in book/ stops the book."""
        (self.folder / folder / "book").mkdir(parents=True)
        (self.folder / folder / "book/mine.txt").touch()
        return self

    def edit(self, name, old, new):
        text = (self.folder / name).read_text("utf-8")
        assert old in text
        (self.folder / name).write_text(text.replace(old, new), "utf-8")

    def stored(self):
        return list(self.folder.glob(".trials/*.npz"))

    def committed(self):
        patterns = "results/*", "figures/*", "notebooks/*.ipynb"
        files = [file for pattern in patterns for file in self.folder.glob(pattern)]
        return {file: file.read_bytes() for file in files}


def finish(process, status=0):
    """The output of a process that succeeded, or the error output of one that did not."""
    output, errors = process.communicate(timeout=600)
    assert process.returncode == status, output + errors
    return errors if status else output


def assert_is_the_local_result(folder):
    """What `EIGHTY_TRIALS` wrote equals an undisturbed run, which has another store."""
    momenta = {"none": "none", "original": "original", "recursive": "recursive", "constant": 0.9}
    settings = dict(members=25, dt=0.1, iterations=150, trials=20)
    table = {k: Experiment("exp_sin", "eki", momentum=v, **settings) for k, v in momenta.items()}
    written = xr.load_dataset(folder / "results/02_momentum_coefficients.nc")
    assert written.equals(sweep(table, ["momentum"], 0))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
