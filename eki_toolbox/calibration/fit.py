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
    """The outcome of `calibrate`, by name and in physical units. Print it for a summary.

    The error bars treat the model as linear near the estimate. With A for its slopes there, the
    covariance is (AᵀΓ⁻¹A)⁻¹, and `regularize` adds the priors' part before inverting. So they are
    only as right as `noise_cov`, and mean little at a bound or where the model is far from linear.

    Attributes:
        estimate: The parameters by name, so that `model(**fit.estimate)` works. With `dt="auto"` it
            is the best point that was run, and with a constant `dt` the members' mean.
        history: What happened in each iteration, as for `eki.EKI`.
        cost: J = ½ rᵀΓ⁻¹r at the estimate, where r is y minus the outputs and Γ is `noise_cov`.
            With `regularize` it includes the priors' share.
        outputs: The model's outputs at the estimate, in the form of y.
        std: The error bar of each parameter. It is 0 for a fixed one, infinite for one that
            nothing determines, and NaN where the slopes could not be measured.
        covariance: A DataFrame over the free numbers. It is infinite between those that can move
            together at no cost.
        converged: Whether no short step lowers the cost.
        message: Why the fit stopped, and what to beware of.
    """

    estimate: dict[str, Any]
    history: "xr.Dataset"
    cost: float = math.nan
    outputs: Any = None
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
