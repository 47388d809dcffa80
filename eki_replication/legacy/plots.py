"""Parts of the figures that earlier notebooks drew."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eki_replication.pictures.look import ours
from eki_replication.pictures.plots import (
    BLACK,
    BLUE,
    COST,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    style,
)

_SCHEMES: dict[str, dict[str, Any]] = {
    "plain": {"color": BLACK},
    "momentum": {"color": BLUE, "linestyle": "--"},
    "plain, best Δt": {"color": BLACK, "marker": "o", "markevery": 0.2, "mfc": "w"},
    "momentum, best Δt": {"color": BLUE, "ls": "--", "marker": "s", "markevery": 0.2, "mfc": "w"},
    "misfit controller": {"color": GREEN, "linestyle": "-."},
    "auto": {"color": RED, "linewidth": 2.6, "zorder": 3},
    "least_squares": {"color": PURPLE, "linestyle": ":", "marker": "x", "markevery": 0.2},
    "DFO-LS": {"color": GREEN, "linestyle": "--"},
    "CMA-ES": {"color": ORANGE, "linestyle": ":", "marker": "^", "markevery": 0.2, "mfc": "w"},
}


def scheme(label: str) -> dict[str, Any]:
    """The look of a scheme that was raced."""
    return {"label": label, "linewidth": 1.2} | (_SCHEMES.get(label) or style(label))


@ours()
def finish_line(ax: Axes, level: Any, start: Any) -> None:
    """Mark the level to reach, and keep curves that go far beyond it from setting the scale."""
    ax.axhline(float(level), color=GREY, linewidth=0.8, zorder=1.5, label="the level to reach")
    ax.set_ylabel(COST)
    if np.isfinite(level):
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, float(level) - 6), min(high, float(start) + 1.5))
