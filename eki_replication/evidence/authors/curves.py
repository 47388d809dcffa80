"""Mean curves from the rerun of the authors' code, and our experiments with the same settings."""

import csv
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from eki_replication.evidence.authors.truths import AuthorsTruth, kind
from eki_replication.evidence.curves import TITLES, mean_and_error
from eki_replication.evidence.published import Match
from eki_replication.experiments.experiment import Experiment

MOMENTA = "none", "recursive"


class Panel(NamedTuple):
    """The settings that a plain curve and a curve with momentum share."""

    problem: str
    method: str
    members: int
    dt: float
    truth: int  # the number of the authors' truth, or 0 for Exp Sin, whose truth is fixed
    trials: int  # of the authors' code

    @property
    def name(self) -> str:
        """A title that tells this panel from every other."""
        title = f"{TITLES[self.problem]}, {TITLES[self.method]}"
        if self.problem == "darcy":
            return f"{title}, {self.members} members, {kind(self.truth)}"
        return f"{title}, Δt = {self.dt:g}"

    def experiment(self, momentum: str, iterations: int, trials: int) -> Experiment:
        """Our code with these settings, on the authors' truth."""
        settings: dict[str, Any] = {
            "members": self.members,
            "dt": self.dt,
            "momentum": momentum,
            "iterations": iterations,
            "trials": trials,
        }
        if self.truth:
            return AuthorsTruth(self.problem, self.method, truth=self.truth, **settings)
        return Experiment(self.problem, self.method, **settings)

    def matches(self, data: xr.Dataset) -> list[Match]:
        """Our two curves for this panel, which `data` holds, beside the authors'."""
        theirs = load()[self]
        return [
            Match(self.method, name, mean_and_error(data.sel(momentum=name)), theirs[name])
            for name in MOMENTA
        ]


@cache
def load() -> dict[Panel, dict[str, xr.Dataset]]:
    """By panel and then by momentum, the `mean` of ln 2J over trials and its standard `error`."""
    panels: dict[Panel, dict[str, xr.Dataset]] = {}
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            panel = Panel(
                row["problem"],
                row["method"],
                members=int(row["members"]),
                dt=float(row["dt"]),
                truth=int(row["truth"] or 0),
                trials=int(row["trials"]),
            )
            mean, error = (np.array(row[name].split(), float) for name in ("mean", "error"))
            panels.setdefault(panel, {})[row["momentum"]] = xr.Dataset(
                {"mean": ("iteration", mean), "error": ("iteration", error)},
                {"iteration": 1 + np.arange(len(mean))},
            )
    return panels
