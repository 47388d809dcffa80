"""The look of the figures. Curves differ in dashes or markers, so they survive in greyscale."""

import itertools
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from eki_replication import legacy
from eki_replication.evidence.curves import mean_and_error, trouble
from eki_replication.evidence.published import Match
from eki_replication.pictures import look as settings
from eki_replication.pictures.look import StyledFigure, ours

BLACK, BLUE, RED, GREEN = "#111111", "#0072b2", "#d55e00", "#009e73"
PURPLE, ORANGE, GREY, CRIMSON = "#aa4499", "#e69f00", "#777777", "#cc3366"
MOMENTUM: dict[str, dict[str, Any]] = {
    "none": {"color": BLACK, "linestyle": "-", "label": "no momentum"},
    "recursive": {"color": BLUE, "linestyle": "--", "label": "momentum of Vernon et al."},
    "original": {"color": RED, "linestyle": "-.", "label": "Nesterov's original schedule"},
    "constant": {"color": GREEN, "linestyle": ":", "label": "constant momentum"},
    "auto": {"color": CRIMSON, "linestyle": "-", "linewidth": 2.4, "label": "auto momentum"},
}
# For curves beyond those. The three lengths share no factor, so 9 · 5 · 11 looks differ.
_COLOURS = PURPLE, ORANGE, "#56b4e9", "#8c510a", "#332288", "#999933", "#ee6699", GREY, "#aa0011"
_DASHES = "-", (0, (6, 1.5)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 1)), (0, (9, 1.5, 2, 1.5))
_MARKERS = "os^Dv<>pXP*"
_TURNS = itertools.count()
COST = r"mean of $\ln 2J$"

__getattr__ = legacy.forwarded("plots", "scheme", "finish_line")


@ours()
def grid(rows: int, columns: int, panel: tuple[float, float] = (3.0, 2.4)) -> tuple[Figure, Any]:
    """Return a Matplotlib figure, and its axes as an array of shape (rows, columns).

    `panel` is the width and the height of one panel, in inches. The figure has the look of this
    book, and TrueType fonts in a PDF file. Any setting in `matplotlib.rcParams` that you have
    changed from Matplotlib's default takes the place of ours, also when you save.
    """
    size = max(columns * panel[0], 5), rows * panel[1] + 0.4
    figure = StyledFigure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _marker(index: int) -> str:
    """A shape, or once those are used up, a numeral."""
    return _MARKERS[index] if index < len(_MARKERS) else f"${index + 1}$"


def _legible(label: str) -> str:
    """Matplotlib hides a label that is empty or starts with _, and fails on $…$ that is no TeX."""
    try:
        MathTextParser("path").parse(label.replace("\n", " ") if "$" in label else "x")
    except ValueError:
        label = label.replace("$", r"\$")
    if "$" not in label:
        label = textwrap.fill(label, 60)
    return label if label[:1] not in ("", "_") else f" {label}"


@cache
def _own_look(label: str) -> dict[str, Any]:
    """The next unused look. A label keeps it, so it is the same in every panel and figure."""
    turn = next(_TURNS)
    return {
        "color": _COLOURS[turn % len(_COLOURS)],
        "linestyle": _DASHES[turn % len(_DASHES)],
        "marker": _MARKERS[turn % len(_MARKERS)],
        "markevery": (0.03 * (turn % 5 + 1), 0.16),
        "mfc": "w",
        "label": _legible(label),
    }


def style(momentum: object) -> dict[str, Any]:
    """The colour, dashes and label of a momentum. Any other label gets a look of its own."""
    label = str(momentum)
    if label == "recursive" and settings.in_a_chapter:  # only there is it clear which paper
        return MOMENTUM[label] | {"label": "the paper's momentum"}
    if label in MOMENTUM:
        return dict(MOMENTUM[label])
    bare = label.replace(".", "", 1).isdigit()
    return dict(_own_look(f"momentum {label}" if bare else label))


@ours()
def curve(ax: Axes, data: xr.Dataset, values: Any = None, per: int = 1, **look: Any) -> None:
    """Draw the mean of ln 2J over one experiment's trials, with a band of one standard error.

    `values` is drawn in place of ln 2J if you give it, and the iterations are multiplied by `per`.
    Further options, such as `label`, go to Matplotlib's `plot`. A label with no colour gets a
    look of its own. Trials that diverged are left out of the mean, and a note counts them.
    """
    summary = mean_and_error(data, values)
    x, mean, error = (
        per * summary["iteration"].values,
        summary["mean"].values,
        summary["error"].values,
    )
    if "label" in look and not look.keys() & {"color", "c"}:
        own = _own_look(str(look.pop("label")))
        look = normalize_kwargs(own, Line2D) | normalize_kwargs(look, Line2D)
    (line,) = ax.plot(x, mean, **look)
    ax.fill_between(x, mean - error, mean + error, color=line.get_color(), alpha=0.18, linewidth=0)
    if note := trouble(data):
        above = sum(text.get_text().count("\n") + 1 for text in ax.texts)
        place, note = (0.99, 0.98 - 0.06 * above), note.replace("; ", "\n")
        text = {"ha": "right", "va": "top", "size": 6.5, "color": line.get_color()}
        ax.text(*place, note, text, transform=ax.transAxes, in_layout=False)


@ours()
def momenta(ax: Axes, data: xr.Dataset, title: str = "") -> None:
    """Draw a `curve` for each momentum, from a `sweep` along the one dimension `"momentum"`."""
    for momentum in data["momentum"].values:
        curve(ax, data.sel(momentum=momentum), **style(momentum))
    ax.set(title=title, xlabel="iteration", ylabel=COST)


@ours()
def families(ax: Axes, data: xr.Dataset, dim: str, label: str, title: str = "") -> None:
    """A curve for each momentum and each value along `dim`, which markers tell apart."""
    for momentum in data["momentum"].values:
        for i, value in enumerate(data[dim].values):
            look = style(momentum)
            look |= {"label": f"{look['label']}, {_legible(label.format(value))}", "mfc": "w"}
            look |= {"marker": _marker(i), "markevery": (0.04 * (i % 3 + 1), 0.12)}
            curve(ax, data.sel({"momentum": momentum, dim: value}), **look)
    ax.set(title=title, xlabel="iteration", ylabel=COST)


@ours()
def fields(axes: Any, values: np.ndarray, titles: Iterable[str], label: str) -> None:
    """Fields on the unit square, indexed [ix, iy], on one colour scale."""
    finite = values[np.isfinite(values)]
    scale = {"vmin": finite.min(), "vmax": finite.max(), "interpolation": "none"}
    for ax, field, title in zip(axes, values, titles, strict=True):
        image = ax.imshow(field.T, origin="lower", extent=(0, 1, 0, 1), **scale)
        title += "" if np.isfinite(field).all() else " diverged"
        ax.set(title=title, xlabel="$x$", ylabel="$y$", xticks=[0, 1], yticks=[0, 1])
        ax.grid(False)
    ax.figure.colorbar(image, ax=axes, label=label)


@ours()
def overlay(ax: Axes, matches: Iterable[Match], title: str = "") -> None:
    """Our curves, and the authors' as points with their standard errors."""
    for match in matches:
        look, mine, theirs = style(match.momentum), match.ours, match.theirs
        ax.plot(mine["iteration"], mine["mean"], **look)
        low, high = mine["mean"] - mine["error"], mine["mean"] + mine["error"]
        ax.fill_between(mine["iteration"], low, high, color=look["color"], alpha=0.18, linewidth=0)
        some = theirs.isel(iteration=np.linspace(0, theirs.sizes["iteration"] - 1, 21).astype(int))
        points = some["iteration"], some["mean"], some["error"]
        ax.errorbar(
            *points, fmt="o", color=look["color"], mfc="w", ms=3.5, lw=0.8, label="the authors'"
        )
    ax.set(title=title, xlabel="iteration", ylabel=COST)


@ours()
def legend(figure: Figure, columns: int = 4) -> None:
    """Put one legend below all panels, with each label once. The figure grows to hold it."""
    handles: dict[str, Any] = {}
    for ax in figure.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    if not handles:
        return
    for count in range(columns, 0, -1):
        box = figure.legend(handles.values(), handles, loc="outside lower center", ncols=count)
        width, height = np.divide(box.get_window_extent().size, figure.dpi)
        if width < figure.get_figwidth():
            break
        if count > 1:
            box.remove()
    else:
        figure.set_figwidth(width + 0.1)
    figure.set_figheight(figure.get_figheight() + max(0, height - 0.7))
