"""Run the reader's idea and its two rivals on the same trials, and count their model runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from importlib import import_module
from types import FrameType, ModuleType
from typing import Any

import numpy as np

import eki
from eki import checks, problems
from eki.checks import Array
from eki_replication.experiments.experiment import Trial
from eki_replication.live import picture, score

CELL = "your code"  # the name of the reader's file
ITERATIONS = 100  # of a rival. Every contestant may make as many model runs as they take.
PAPER = {"exp_sin": (10, 0.1), "lorenz96": (20, 0.05)}  # the members and Δt of its Figure 1

# All contestants share these libraries, so the reader's code must leave them as they are now.
_SHARED = {
    (module, key): value
    for name, module in list(sys.modules.items())
    if name.partition(".")[0] in ("builtins", "math", "numpy")
    for key, value in vars(module).items()
    if not key.startswith("_")
}


class _Spent(Exception):
    """A contestant has no model runs left."""


@contextmanager
def _watching(on_call: Callable[[FrameType], None]) -> Iterator[None]:
    before = sys.gettrace()
    sys.settrace(lambda frame, *_: on_call(frame))
    try:
        yield
    finally:
        sys.settrace(before)


def _counter(trial: Trial) -> Callable[[FrameType], None]:
    """A watcher that charges the trial for each call of the function which holds its model."""
    calls: list[FrameType] = []
    with _watching(calls.append):
        trial.problem.forward(trial.problem.truth)
    readers = [call.f_code for call in calls if call.f_code.co_filename == CELL]
    model = (readers or [call.f_code for call in calls if call.f_code.co_name == "_forward"])[0]

    def count(call: FrameType) -> None:
        if call.f_code == model:
            sizes = (np.size(x) for x in call.f_locals.values() if isinstance(x, np.ndarray | list))
            trial.runs += max(next(sizes, 1) // len(trial.problem.truth), 1)

    return count


@np.errstate(all="ignore")
def _run(package: ModuleType, trial: Trial, method: Any = "eki", **idea: Any) -> score.Lap:
    """One contestant in one trial. We measure its cost here, and take nothing on its word."""
    problem, budget, points = trial.problem, ITERATIONS * len(trial.ensemble), []

    def model(members: Array) -> Array:
        with _watching(lambda call: None):  # the trial counts these runs itself
            outputs = trial.model(members)
        # UKI's estimate is its first member. Otherwise it is the mean of those that did not fail.
        rows = [0] if method == "uki" else np.isfinite(outputs).all(axis=1)
        cost = np.sum(trial.misfits(outputs[rows].sum(axis=0) / len(outputs[rows])) ** 2) / 2
        if trial.runs <= budget and np.isfinite(cost):
            distance = np.hypot.reduce(members[rows].mean(axis=0) - problem.truth)
            points.append((trial.runs, cost, distance))
        if trial.runs >= budget:
            raise _Spent
        return outputs

    first = (problem.prior_mean, problem.prior_std**2) if method == "uki" else trial.ensemble
    with _watching(_counter(trial)), suppress(_Spent, package.UpdateError):
        data = trial.y, problem.noise_cov
        package.invert(model, first, *data, budget, method, seed=trial.rng, **idea)
    if not points:
        raise ValueError("the model gives no finite cost for the first ensemble")
    runs, costs, distances = np.transpose(points)
    return score.Lap(runs, costs, distances, trial.failed, broke=trial.runs < budget)


def race(
    tell: Callable[..., None],
    problem: Any,
    *,
    momentum: Any = "none",
    dt: Any = None,
    method: Any = "eki",
    members: int | None = None,
    rivals_dt: float | None = None,
    seed: int = 0,
) -> None:
    """Report through `tell` after each trial. The page explains the other arguments."""
    name = problem if isinstance(problem, str) else type(problem).__name__.lower()
    if name == "darcy":
        raise ValueError("Darcy is too slow for a browser: one trial would take minutes")
    if name != "custom":
        if not isinstance(problem, str):
            raise ValueError("the problem must be a name, or come from eki.problems.custom")
        problem = getattr(problems, checks.choice("problem", name, PAPER))()
    usual_members, usual_dt = PAPER.get(name, PAPER["exp_sin"])
    members = checks.count("members", usual_members if members is None else members, 2)
    rivals_dt = usual_dt if rivals_dt is None else rivals_dt
    idea = {"momentum": momentum, "dt": rivals_dt if dt is None else dt, "method": method}

    trials, level = [], len(problem.noise_cov) / 2
    for number in range(score.TRIALS):
        trial = Trial(problem, members, checks.count("seed", seed, 0), number)
        plain = _run(eki, deepcopy(trial), dt=rivals_dt, momentum="none")
        paper = _run(eki, deepcopy(trial), dt=rivals_dt, momentum="recursive")
        yours = _run(import_module("eki"), deepcopy(trial), **idea)
        for (module, key), value in _SHARED.items():
            if vars(module).get(key) is not value:
                raise ValueError(f"your code has changed {module.__name__}.{key} for the rivals")
        trials.append((plain, paper, yours))
        so_far = score.Standing(trials, level, ITERATIONS * members)
        costs = [lap.cost.tolist() for laps in trials for lap in laps]
        drawing = picture.draw(so_far)
        tell(picture=drawing, score=so_far.sentence(), table=so_far.table(), costs=costs)
