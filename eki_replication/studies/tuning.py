"""Experiments with an accelerator, and the record of the settings that each was tuned over."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from eki_replication.experiments.experiment import Experiment, Trial
from eki_replication.studies.accelerators import Accelerated, Accelerator
from eki_toolbox.calibration.loop import Inversion

RECORD = Path(__file__).with_name("tuning.csv")  # written by benchmarks/accelerators.py


@dataclass(frozen=True, kw_only=True)
class AcceleratedExperiment(Experiment):
    """An experiment in which an accelerator takes the place of momentum."""

    accelerator: Accelerator
    each_member: bool
    momentum: str = "none"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.momentum != "none" or not isinstance(self.dt, float):
            raise ValueError('an accelerator needs a constant dt and momentum="none"')

    def start(self, trial: Trial) -> Inversion:
        assert isinstance(self.dt, float)
        inversion = super().start(trial)
        inversion.loop.rule = Accelerated.around(
            inversion.loop.method,
            inversion.ensemble,
            self.dt,
            self.accelerator,
            self.each_member,
        )
        return inversion


class Attempt(NamedTuple):
    """One setting of an accelerator in one panel, and how it did on the tuning trials."""

    problem: str
    method: str
    name: str
    setting: float
    each_member: bool
    score: float  # the mean of ln 2J at the last iteration. Infinity if a trial diverged


def attempts() -> list[Attempt]:
    """Everything that the tuning tried."""
    with RECORD.open(encoding="utf-8", newline="") as file:
        return [
            Attempt(
                row["problem"],
                row["method"],
                row["name"],
                float(row["setting"]),
                row["each_member"] == "True",
                float(row["score"]),
            )
            for row in csv.DictReader(file)
        ]


def best(problem: str, method: str, name: str) -> Attempt:
    """The setting with which this accelerator ended lowest in this panel."""
    tried = [a for a in attempts() if (a.problem, a.method, a.name) == (problem, method, name)]
    if not tried:
        raise ValueError(f"{name!r} was not tuned for {method!r} on {problem!r}")
    return min(tried, key=lambda attempt: attempt.score)
