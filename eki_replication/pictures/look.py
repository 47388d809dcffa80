"""Matplotlib settings for our figures. They give way to the reader's, and never change them."""

from collections.abc import Iterator
from contextlib import contextmanager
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
    "pdf.fonttype": 42,  # TrueType, since many journals refuse the default of Type 3
    "ps.fonttype": 42,
}

in_a_chapter = False  # whether `adopt` has been called


@contextmanager
def ours() -> Iterator[None]:
    """Our settings for a `with` block or a decorated function, but for those the reader changed."""
    now, default = matplotlib.rcParams, matplotlib.rcParamsDefault
    with matplotlib.rc_context({k: v for k, v in _SETTINGS.items() if now[k] == default[k]}):
        yield


def adopt() -> None:
    """Keep only our settings from now on, so that a chapter's figures are the same for everyone."""
    global in_a_chapter
    in_a_chapter = True
    matplotlib.style.use(["default", _SETTINGS])


class StyledFigure(Figure):
    """Matplotlib reads some settings only when it draws or saves, so ours must hold then too."""

    @ours()
    def draw(self, renderer: Any) -> None:
        super().draw(renderer)

    @ours()
    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)
