"""How long an iteration takes on `jobs=8`, with 8 members and a model that sleeps for a second."""

import tempfile
import time
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import eki
from benchmarks.timing import machine
from eki_replication.evidence.tables import Table

MEMBERS, ITERATIONS, SLEEP = 8, 10, 1.0


def iterations(folder: Path, **options: Any) -> dict[str, str]:
    """The model notes when it starts, so an iteration is from one first start to the next."""

    def model(a: float, b: float) -> list[float]:
        (folder / f"{time.time_ns()}.start").touch()
        time.sleep(SLEEP)
        return [a + b, a - b, a * b]

    priors, begun = {"a": eki.Prior(1, 1), "b": eki.Prior(1, 1)}, time.time_ns()
    options |= {"members": MEMBERS, "iterations": ITERATIONS, "jobs": MEMBERS, "seed": 0}
    eki.calibrate(model, priors, [3, 1, 2], 0.01, progress=False, **options)
    starts = sorted(int(file.stem) for file in folder.glob("*.start"))
    firsts = starts[: MEMBERS * ITERATIONS : MEMBERS]
    seconds = [(end - start) / 1e9 for start, end in pairwise(firsts[2:])]
    return {
        "median iteration": f"{np.median(seconds) / SLEEP:.3f}×",
        "slowest": f"{max(seconds) / SLEEP:.3f}×",
        "until the first run": f"{(starts[0] - begun) / 1e9:.1f} s",
    }


if __name__ == "__main__":
    rows = []
    for saved in False, True:
        with tempfile.TemporaryDirectory() as name:
            options = {"checkpoint": Path(name, "fit.nc"), "timeout": 60} if saved else {}
            label = "with a timeout and a checkpoint" if saved else "alone"
            rows.append({"against one run of the model": label} | iterations(Path(name), **options))
    print(machine(), Table(rows), sep="\n")
