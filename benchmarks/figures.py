"""The four figure notebooks from nothing, against their Darcy solves done with `spsolve`.

`spsolve` is timed on all cores at once, before and after, and scaled to the paper's count.
"""

import os
import subprocess
import sys
import tempfile
import time

import joblib
import numpy as np

from benchmarks.darcy import PROBLEM, peer
from benchmarks.timing import machine
from eki_replication.evidence.tables import Table

SOLVES = 830_000


def _seconds_per_solve() -> float:
    members = PROBLEM.sample(200, np.random.default_rng(0))
    start = time.perf_counter()
    peer(members)
    return (time.perf_counter() - start) / len(members)


def peer_seconds() -> float:
    cores = joblib.cpu_count()
    each = joblib.Parallel(cores)(joblib.delayed(_seconds_per_solve)() for _ in range(cores))
    return SOLVES * float(np.mean(each)) / cores


def notebook_seconds(folder: str) -> float:
    command = [sys.executable, "reproduce.py", "01", "02", "03", "04", "--out", folder]
    stores = {"EKI_TRIALS": f"{folder}/trials", "NUMBA_CACHE_DIR": f"{folder}/numba"}
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | stores, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        before, fresh, after = peer_seconds(), notebook_seconds(scratch), peer_seconds()
        rerun, theirs = notebook_seconds(scratch), (before + after) / 2
    runs = {"from nothing": fresh, "with every trial stored": rerun}
    rows = [
        {"the four figures": name, "time": f"{ours:.0f} s", "spsolve": "", "ratio": ""}
        for name, ours in runs.items()
    ]
    rows[0] |= {"spsolve": f"{theirs:,.0f} s", "ratio": f"{theirs / fresh:.0f}×"}
    print(machine(), Table(rows), sep="\n\n")
