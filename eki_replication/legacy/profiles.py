"""Data profiles: the share of `eki_replication.legacy.suite` that a solver solves within a budget.

A problem is solved at a point whose exact cost is within a share of the first excess cost above
the optimum. The budget counts model runs in batches of d + 2, for d parameters.

`benchmarks/profiles.py` makes the comparison. `scipys`, `recorded` and `table` serve only notebook
08 of an earlier release, whose copies must keep running.
"""

import csv
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from eki import Prior, calibrate
from eki.checks import Array
from eki_replication.evidence.tables import Table
from eki_replication.legacy import suite

SETS = {"tuning": suite.TUNING, "held out": suite.HELD_OUT}
RECORDED = Path(__file__).with_name("dfols.csv")
SCORES = ("batches", "solved", "worse")


class Counted:
    """A problem's misfit where every prior is standard normal. It notes each point tried."""

    def __init__(self, case: suite.Case, variant: str, seed: int) -> None:
        self._case, self.outputs = case, len(case.y)
        self._model = suite.degraded(case, variant, np.random.default_rng(seed))
        self.points: list[Array] = []
        self.seen: list[float] = []

    def __call__(self, z: Array) -> Array:
        case = self._case
        misfit = (self._model(case.guess + case.width * z) - case.y) / case.noise_std
        self.points.append(z.copy())
        self.seen.append(float(np.fmin(misfit @ misfit, np.inf)))
        return misfit

    def exact(self, z: Array) -> float:
        case = self._case
        misfit = (case.model(case.guess + case.width * z) - case.y) / case.noise_std
        return float(np.fmin(misfit @ misfit / 2, np.inf))


Solver = Callable[[Counted, int, int, str], Array]  # (misfit, d, batches, variant) to its answer


def ours(misfit: Counted, size: int, batches: int, variant: str, stop: bool = False) -> Array:
    priors, y = {"z": Prior(np.zeros(size), 1.0)}, np.zeros(misfit.outputs)
    fit = calibrate(
        misfit, priors, y, 1, iterations=batches, stop_when_converged=stop, progress=False
    )
    return fit.estimate["z"]


def scipys(misfit: Counted, size: int, batches: int, variant: str) -> Array:
    with suppress(ValueError):  # its answer to a Jacobian that is not finite
        return least_squares(misfit, np.zeros(size), max_nfev=batches * (size + 2)).x
    return np.zeros(size)


@cache
def _optimum(name: str) -> float:
    """The lower of two long runs of `least_squares` on the smooth problem, with either scaling."""
    case = (suite.TUNING | suite.HELD_OUT)[name]
    misfit, start = Counted(case, "smooth", 0), np.zeros(len(case.guess))
    return min(least_squares(misfit, start, x_scale=s, max_nfev=500).cost for s in (1.0, "jac"))


def _score(solver: Solver, name: str, variant: str, batches: int, seed: int) -> list[float]:
    case = (suite.TUNING | suite.HELD_OUT)[name]
    misfit, size = Counted(case, variant, seed), len(case.guess)
    first, budget = misfit.exact(np.zeros(size)), batches * (size + 2)
    level = _optimum(name) + suite.VARIANTS[variant] * (first - _optimum(name))
    answer = solver(misfit, size, batches, variant)
    if len(misfit.points) > budget + size + 1:  # it has overspent by more than error bars may cost
        answer = misfit.points[int(np.argmin(misfit.seen[:budget]))]
    hits = (i for i, z in enumerate(misfit.points[:budget]) if misfit.exact(z) <= level)
    reached, last = np.floor(next(hits, np.inf) / (size + 2)) + 1, misfit.exact(answer)
    return [reached, last <= level, last > first]


def run(
    solvers: Mapping[str, Solver],
    part: str,
    batches: int,
    seed: int,
    variants: Iterable[str] = suite.VARIANTS,
) -> xr.Dataset:
    """Each solver's `batches` until it first tries a solution, and whether its answer is `solved`
    or `worse` than its start."""
    coords = {"solver": list(solvers), "variant": list(variants), "case": list(SETS[part])}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # far from the optimum, runs overflow
        rows = [_score(solvers[s], c, v, batches, seed) for s, v, c in product(*coords.values())]
    scores = np.reshape(np.transpose(rows), (len(SCORES), *map(len, coords.values())))
    return xr.Dataset({k: (list(coords), v) for k, v in zip(SCORES, scores, strict=True)}, coords)


def recorded() -> xr.Dataset:
    """DFO-LS on the held-out problems, with its defaults and at seed 0."""
    with RECORDED.open(encoding="utf-8", newline="") as file:
        rows = {(row["variant"], row["case"]): row for row in csv.DictReader(file)}
    coords = {"solver": ["DFO-LS"], "variant": list(suite.VARIANTS), "case": list(suite.HELD_OUT)}
    values = {
        score: [[[float(rows[v, c][score]) for c in coords["case"]] for v in coords["variant"]]]
        for score in SCORES
    }
    return xr.Dataset({score: (list(coords), each) for score, each in values.items()}, coords)


def table(scores: xr.Dataset) -> Table:
    totals = scores.sum("case")
    return Table(
        {"solver": solver}
        | {f"{v}, solved": f"{totals['solved'].loc[solver, v]:.0f}" for v in suite.VARIANTS}
        | {"worse than the start": f"{totals['worse'].loc[solver].sum():.0f}"}
        for solver in scores["solver"].values
    )
