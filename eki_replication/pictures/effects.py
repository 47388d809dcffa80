"""The picture of effect sizes: what momentum does to the cost, and to the error, in each panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from eki_replication.evidence import claims
from eki_replication.evidence.verdicts import Claim, Interval
from eki_replication.pictures import plots
from eki_replication.pictures.look import ours

_APART = 0.17  # of two intervals that share a row, in rows
_DECADES_WITH_FINE_TICKS = 2.5
FIRST_LOOK: dict[str, Any] = {"color": plots.BLUE, "marker": "o", "label": "the trials of Figure 1"}
SECOND_LOOK: dict[str, Any] = {
    "color": plots.ORANGE,
    "marker": "D",
    "markerfacecolor": "white",
    "label": "a second look, with more trials",
}


@ours()
def interval(ax: Axes, ratio: Interval, row: float, **look: Any) -> None:
    """A ratio as a point, with its interval as a bar. One that could not be computed says so."""
    if np.isnan(ratio.estimate):
        ax.annotate("not computed", (1, row), (4, 0), textcoords="offset points", va="center")
        return
    reach = [[ratio.estimate - ratio.low], [ratio.high - ratio.estimate]]
    ax.errorbar(ratio.estimate, row, xerr=reach, linestyle="none", linewidth=2, **look)


@ours()
def ratio_axis(ax: Axes, rows: list[str], label: str) -> None:
    """Name the rows from the top down, and give the ratios a logarithmic axis with 1 marked."""
    ax.axvline(1, color=plots.BLACK, linewidth=0.9, zorder=1.5)
    ax.set(xscale="log", xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    ax.set_yticks(range(len(rows)), rows)
    low, high = ax.get_xlim()
    fine = np.log10(high / low) < _DECADES_WITH_FINE_TICKS
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if fine else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


@ours()
def two_looks(ax: Axes, first: list[Claim], final: list[Claim]) -> None:
    """A row for each claim, with its larger sample below it where there is one."""
    for row, (claim, again) in enumerate(zip(first, final, strict=True)):
        if len(again.sample) > len(claim.sample):
            interval(ax, claim.effect, row - _APART, **FIRST_LOOK)
            interval(ax, again.effect, row + _APART, **SECOND_LOOK)
        else:
            interval(ax, claim.effect, row, **FIRST_LOOK)


@ours()
def figure(datasets: Mapping[str, xr.Dataset]) -> Figure:
    """For each panel of Figure 1, the ratio of the last costs and that of the last distances.

    `datasets` holds the notebooks' results. It needs notebook 01's, and uses notebook 10's too.
    """
    drawn, [[left, right]] = plots.grid(1, 2, panel=(3.8, 3.7))
    left.set_title("Last cost\n(left of 1: momentum fits better)")
    right.set_title("Last distance from the truth\n(left of 1: momentum ends closer)")
    if "01_main_comparison" not in datasets:
        drawn.suptitle("This run has no result of the main comparison to draw.")
        return drawn
    data = datasets["01_main_comparison"]
    for ax, first in (left, claims.ends_lower(data)), (right, claims.closer_to_truth(data)):
        two_looks(ax, first, claims.second_look(first, datasets))
        rows = [claim.case for claim in first]
        ratio_axis(ax, rows, "with momentum ÷ without, and 95% interval")
    right.tick_params(labelleft=False)
    plots.legend(drawn)
    return drawn
