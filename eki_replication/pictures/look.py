"""Matplotlib settings for our figures, which neither read nor change those of the reader."""

from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

_SETTINGS: Any = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "font.size": 9.5,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
}


def ours() -> Any:
    """Our settings, for the length of a `with` block or of a decorated function."""
    return matplotlib.style.context(["default", _SETTINGS])


def adopt() -> None:
    """Keep our settings from now on. Only our own notebooks do this, since they draw directly."""
    matplotlib.style.use(["default", _SETTINGS])


class StyledFigure(Figure):
    """Matplotlib reads some settings only when it draws or saves, so ours must hold then too."""

    @ours()
    def draw(self, renderer: Any) -> None:
        super().draw(renderer)

    @ours()
    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)
