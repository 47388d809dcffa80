"""The result of `calibrate`, and how it prints."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from eki_toolbox.calibration.parameters import flat_names

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


class ConvergenceWarning(UserWarning):
    """`calibrate` ended before it had converged. The text says why."""


def _rounded(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value as far as that."""
    if not 0 < error < math.inf:
        return f"{value:.6g}", "" if error == 0 else "unknown" if math.isnan(error) else "inf"
    digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    shown = (f"{x:#.{n}g}" for x, n in ((value, min(max(digits, 2), 15)), (error, 2)))
    return next(shown).rstrip("."), next(shown).rstrip(".")


@dataclass(frozen=True, repr=False)
class Calibration:
    """The outcome of `calibrate`, by name and in physical units. Print it for a summary."""

    estimate: dict[str, Any]
    history: "xr.Dataset"
    cost: float = math.nan  # J at the estimate, with the priors' penalty under `regularize`
    outputs: Any = None  # the model's at the estimate, in the form of y
    std: dict[str, Any] = field(default_factory=dict)
    covariance: "pd.DataFrame | None" = None
    converged: bool = False
    message: str = ""
    _flags: dict[str, str] = field(default_factory=dict)
    _summary: str = ""

    def __repr__(self) -> str:
        rows = [("parameter", "value", "error", "")]
        for name, value in self.estimate.items():
            errors = np.broadcast_to(self.std.get(name, math.nan), np.shape(value))
            entries = flat_names(name, np.shape(value)), np.ravel(value), errors.ravel()
            for flat, number, error in zip(*entries, strict=True):
                rows.append((flat, *_rounded(float(number), error), self._flags.get(flat, "")))
        a, b, c = (max(len(row[column]) for row in rows) for column in range(3))
        table = [f"{row[0]:<{a}}  {row[1]:>{b}}  {row[2]:>{c}}  {row[3]}".rstrip() for row in rows]
        return "\n".join(
            [*table, "", *textwrap.wrap(self._summary, 88), *textwrap.wrap(self.message, 88)]
        )

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the cost against the model runs. `style` goes to Matplotlib's `plot`."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots(layout="constrained")[1]
        ax.plot(self.history["runs"], self.history["cost"], **style)
        ax.set(xlabel="model runs", ylabel="cost $J$", yscale="log")
        return ax
