"""The rules of the race. The page notebooks/beat_the_paper.md states them in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eki.checks import Array

NAMES = "no momentum", "the paper's momentum", "your idea"
TRIALS = 10
_STUDENT = 2.262  # a 95% interval from ten trials reaches this many standard errors to each side


class Lap(NamedTuple):
    """One contestant in one trial. The arrays have an entry for each iteration."""

    runs: Array  # the model runs so far
    cost: Array
    distance: Array  # from the estimate to the truth
    failed: int  # model runs that gave no finite output
    broke: bool  # whether it ended because no update could be made


def _lead(paper: Array, yours: Array) -> tuple[float, float]:
    """By how much your values are lower in the mean, and the margin of that at 95%."""
    return (paper - yours).mean(), _STUDENT * (paper - yours).std(ddof=1) / TRIALS**0.5


class Standing:
    """The trials so far. Each array has a row for each trial, and a column for each contestant."""

    def __init__(self, trials: Sequence[Sequence[Lap]], level: float, budget: int) -> None:
        self.trials, self.level, self.budget = trials, level, budget
        measures = np.array([[self._measure(lap) for lap in laps] for laps in trials])
        self.runs, self.missed, self.diverged, self.failed, *rest = measures.transpose(2, 0, 1)
        self.distance, self.last_distance, self.last_cost = rest

    def _measure(self, lap: Lap) -> tuple[float, ...]:
        below = lap.cost <= self.level
        missed = not below.any()
        stop = -1 if missed else below.argmax()
        runs = self.budget if missed else lap.runs[stop]
        astray = lap.cost[-1] > 2 * lap.cost[0] or lap.distance[-1] > 10 * lap.distance[0]
        diverged = lap.broke or (astray and not below[-1])
        ends = lap.distance[stop], lap.distance[-1], lap.cost[-1]
        return runs, missed, diverged, lap.failed, *ends

    def _doubt(self, won: bool) -> str:
        """The clause that says when a lead in the cost is no lead towards the truth."""
        nearer, margin = _lead(*self.distance.T[1:])
        if won and nearer < -margin:
            return ", but you won only by fitting the noise, and arrived further from the truth"
        nearer, margin = _lead(*self.last_distance.T[1:])
        _, paper, yours = np.median(self.last_cost, axis=0)
        if yours < min(paper, self.level) and nearer <= (0 if won else margin):
            return ", but its lower final cost comes only from fitting the noise"
        return ""

    def sentence(self) -> str:
        """The score. There is none before the last trial, so nobody stops at a lucky moment."""
        if len(self.trials) < TRIALS:
            return f"There is no score yet: {len(self.trials)} of {TRIALS} trials have finished."
        _, paper_missed, missed = self.missed.sum(axis=0)
        if missed == TRIALS:
            return f"No win: your idea never reached the noise level in {self.budget} model runs."
        saved, margin = _lead(*self.runs.T[1:])
        won = saved > margin and missed <= paper_missed
        lost = saved < -margin and missed >= paper_missed
        verdict = "You win" if won else "The paper wins" if lost else "No clear winner"
        misses = f" (you missed it in {missed:.0f} of {TRIALS} trials, and the paper in "
        misses = f"{misses}{paper_missed:.0f})" if missed or paper_missed else ""
        return (
            f"{verdict}: your idea needed {abs(saved):.0f} ± {margin:.0f} "
            f"{'more' if saved < 0 else 'fewer'} model runs than the paper's momentum "
            f"to reach the noise level{misses}{self._doubt(won)}."
        )

    def table(self) -> list[list[str]]:
        rows = {
            "mean model runs to the noise level": (self.runs.mean(axis=0), ".0f"),
            "trials that never got there": (self.missed.sum(axis=0), ".0f"),
            "trials that diverged": (self.diverged.sum(axis=0), ".0f"),
            "model runs that failed": (self.failed.sum(axis=0), ".0f"),
            "mean distance from the truth on arrival": (self.distance.mean(axis=0), ".3g"),
            "mean distance at the end": (self.last_distance.mean(axis=0), ".3g"),
        }
        return [[name, *(format(x, form) for x in row)] for name, (row, form) in rows.items()]
