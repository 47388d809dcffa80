"""The authors' own curves for Exp Sin, and whether ours agree with them.

published.csv holds results of Vernon, Bach and Dunbar. Its 2,400 values were measured off the
vector paths of three plots in the documentation of EnsembleKalmanProcesses.jl (commit 72f364d,
docs/src/assets: coeff_comparison_ens25.pdf, etki_momentum.pdf, uki_momentum.pdf), with the axes
calibrated on the grid lines. The reading error is about 0.001.
"""

import csv
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from eki_replication import legacy
from eki_replication.evidence.curves import mean_and_error

# Each method's (members, Δt) in the published plots.
SETTINGS = {"eki": (25, 0.1), "etki": (10, 0.1), "uki": (5, 0.05)}
REQUIRED = 0.95


class Match(NamedTuple):
    """One of our curves beside the authors'. Both have a `mean` and an `error`."""

    method: str
    momentum: str
    ours: xr.Dataset
    theirs: xr.Dataset

    @property
    def share(self) -> float:
        """Of the iterations that both have, those within three combined standard errors."""
        ours, theirs = xr.align(self.ours, self.theirs)
        allowed = 3 * np.hypot(ours["error"], theirs["error"])
        return float((abs(ours["mean"] - theirs["mean"]) < allowed).mean())

    @property
    def verdict(self) -> str:
        if self.ours["error"].isnull().any():
            return "needs two finished trials"
        return "agrees" if self.share >= REQUIRED else "does not agree"


@cache
def curves() -> dict[tuple[str, str], xr.Dataset]:
    """The mean of ln 2J and its standard error, by (method, momentum)."""
    points: dict[tuple[str, str], list[list[float]]] = {}
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            values = [
                float(row[name]) for name in ("iteration", "mean_log_misfit", "standard_error")
            ]
            points.setdefault((row["method"], row["momentum"]), []).append(values)
    return {
        key: xr.Dataset(
            {"mean": ("iteration", mean), "error": ("iteration", error)},
            {"iteration": iteration.astype(int)},
        )
        for key, (iteration, mean, error) in ((k, np.transpose(v)) for k, v in points.items())
    }


def matches(data: xr.Dataset, method: str) -> Iterator[Match]:
    """Pair Exp Sin's curves for one method with the published curves of the same momentum."""
    for momentum in data["momentum"].values:
        if (theirs := curves().get((method, momentum))) is not None:
            yield Match(method, str(momentum), mean_and_error(data.sel(momentum=momentum)), theirs)


def in_main_comparison(data: xr.Dataset) -> list[Match]:
    """EKI's panel has no match: its published curves are those with 25 members."""
    if "exp_sin" not in data["problem"].values:
        return []
    methods = [method for method in ("etki", "uki") if method in data["method"].values]
    return [
        m
        for each in methods
        for m in matches(data.sel({"problem": "exp_sin", "method": each}), each)
    ]


def everything(datasets: Mapping[str, xr.Dataset]) -> list[Match]:
    found: list[Match] = []
    if (data := datasets.get("02_momentum_coefficients")) is not None:
        found += matches(data, "eki")
    if (data := datasets.get("01_main_comparison")) is not None:
        found += in_main_comparison(data)
    return found


__getattr__ = legacy.forwarded("tables", table="agreement")
