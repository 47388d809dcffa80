"""From trials to curves: the mean of ln 2J and its standard error. No failure goes unreported."""

import numpy as np
import xarray as xr

TITLES = {
    "exp_sin": "Exp Sin",
    "lorenz96": "Lorenz 96",
    "darcy": "Darcy",
    "eki": "EKI",
    "etki": "ETKI",
    "uki": "UKI",
}


def log_cost(data: xr.Dataset) -> xr.DataArray:
    """Return ln 2J, which the paper plots, for the costs J in the result of a `sweep`.

    An exact fit counts as 2J = 1e-30, so that its logarithm is finite.
    """
    return np.log((2 * data["cost"]).clip(min=1e-30))  # type: ignore[return-value]


def mean_and_error(data: xr.Dataset, values: xr.DataArray | None = None) -> xr.Dataset:
    """The `mean` and standard `error` of ln 2J, or of `values`, over the trials that finished.

    Show `trouble(data)` beside them: it counts the trials that did not.
    """
    values = (log_cost(data) if values is None else values).where(data["status"] == "ok")
    count = values.count("trial")
    mean = values.sum("trial") / count.where(count > 0)
    variance = ((values - mean) ** 2).sum("trial") / (count - 1).where(count > 1)
    return xr.Dataset({"mean": mean, "error": (variance / count) ** 0.5})


def typical_cost(data: xr.Dataset) -> xr.DataArray:
    """The geometric mean of J over the trials that finished: the cost that a curve stands for."""
    return np.exp(mean_and_error(data)["mean"]) / 2  # type: ignore[return-value]


def trouble(data: xr.Dataset) -> str:
    """What went wrong in these trials, or "" if nothing did."""
    ran = int((data["status"] != "not run").sum())
    notes = []
    if diverged := int((data["status"] == "diverged").sum()):
        notes.append(f"{diverged} of {ran} trials diverged and are in no mean")
    if failed := int((data["failed_members"] > 0).sum()):
        notes.append(f"{failed} of {ran} trials had failed members")
    return "; ".join(notes)


def tally(data: xr.Dataset) -> str:
    """One line on how the trials went."""
    ran, runs = int((data["status"] != "not run").sum()), int(data["runs"].sum())
    outcome = trouble(data) or "none diverged and no member failed"
    return f"{ran:,} trials and {runs:,} model runs: {outcome}."


def first_below(curve: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    """The first iteration, along the last axis, at or below the level. Infinity if never."""
    reached = np.asarray(curve) <= np.asarray(level)[..., None]
    return np.where(reached.any(axis=-1), reached.argmax(axis=-1) + 1.0, np.inf)


def true_from(holds: np.ndarray) -> np.ndarray:
    """The iteration, along the last axis, from which `holds` stays true. Infinity if none."""
    lasting = np.logical_and.accumulate(holds[..., ::-1], axis=-1).sum(axis=-1)
    return np.where(lasting > 0, holds.shape[-1] - lasting + 1.0, np.inf)
