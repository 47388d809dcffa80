"""What an inversion records of each iteration."""

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eki.checks import Array

if TYPE_CHECKING:
    import xarray as xr


class Event(IntEnum):
    """What an iteration did. Checkpoints hold these numbers."""

    UPDATED = 0
    RETREATED = 1  # too many members failed, so the rule went back and took a shorter step
    STOPPED = 2  # the cost had reached the noise level, so no update was made


class Record(NamedTuple):
    """One iteration of the history."""

    cost: float
    mean: Array
    failed: int
    dt: float
    momentum: float
    event: Event = Event.UPDATED
    extra_runs: int = 0  # model runs beside the members', such as those for error bars


_MEANINGS = {
    "cost": "J = ½ rᵀΓ⁻¹r of the members that this iteration evaluated",
    "mean": "the estimate after this iteration's update",
    "failed": "members that failed",
    "dt": "the time step of the update",
    "momentum": "the λ of the nudge that followed the update",
}


def history_dataset(records: Sequence[Record], members: int, parameters: int) -> "xr.Dataset":
    """The records along `iteration`, from 1, with the model runs used so far as `runs`."""
    import xarray as xr  # it is slow to load, and a step does not need it

    iteration = np.arange(1, len(records) + 1)
    runs = np.cumsum([members + record.extra_runs for record in records], dtype=int)
    history = xr.Dataset(coords={"iteration": iteration, "runs": ("iteration", runs)})
    for name, meaning in _MEANINGS.items():
        values = np.array([getattr(r, name) for r in records], int if name == "failed" else float)
        dims = ["iteration"]
        if name == "mean":
            dims, values = ["iteration", "parameter"], values.reshape(-1, parameters)
        history[name] = (dims, values, {"description": meaning})
    return history
