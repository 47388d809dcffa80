"""Pictures of an ensemble that descends the cost surface of a problem with two parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import PIL.Image
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from eki.checks import Array
from eki_replication.pictures import plots

_SHADES = LinearSegmentedColormap.from_list("cost", ["#f6d58f", "#faf0da", "#ffffff"])
_LEVELS = np.arange(0, 13)  # of log₂ J: the cost doubles from one contour to the next


class Landscape:
    """`cost` maps rows of two parameters to J. `ranges` has each parameter's name and limits."""

    def __init__(
        self, cost: Callable[[Array], Array], truth: Array, **ranges: tuple[float, float]
    ) -> None:
        self._cost, self._truth, self._names = cost, truth, list(ranges)
        self._grid = np.meshgrid(*(np.linspace(*limits, 120) for limits in ranges.values()))
        rows = np.column_stack([each.ravel() for each in self._grid])
        self._height = np.log2(cost(rows)).reshape(self._grid[0].shape)

    def draw(self, ax: Any) -> None:
        """The contours, and a star at the truth."""
        ax.contourf(*self._grid, self._height, _LEVELS, cmap=_SHADES, extend="both")
        ax.contour(*self._grid, self._height, _LEVELS, colors="#cbb98f", linewidths=0.5)
        ax.plot(*self._truth, "*", color=plots.RED, markersize=13, zorder=1.9)
        ax.set(xlabel=self._names[0], ylabel=self._names[1], autoscale_on=False)
        ax.grid(False)

    def race(self, paths: Mapping[str, Sequence[Array]]) -> "Race":
        """A panel for each momentum, whose path has the ensemble after each iteration."""
        figure, [axes] = plots.grid(1, len(paths), panel=(4, 2.9))
        for ax in axes:
            self.draw(ax)
        return Race(figure, {name: np.array(path) for name, path in paths.items()}, self._cost)


class Race:
    """Ensembles side by side, with the trails of their members. `figure` shows the end."""

    def __init__(
        self, figure: Figure, paths: Mapping[str, Array], cost: Callable[[Array], Array]
    ) -> None:
        self.figure, self._cost, self._panels = figure, cost, []
        for ax, (momentum, path) in zip(figure.axes, paths.items(), strict=True):
            look = plots.style(momentum)
            ax.set_title(look["label"], color=look["color"], weight="bold")
            ax.plot(*path[0].T, "o", color=look["color"], mfc="w", markeredgewidth=0.7)
            trails = ax.plot(*path.transpose(2, 0, 1), color=look["color"], linewidth=0.6)
            (dots,) = ax.plot([], [], "o", color=look["color"])
            note = ax.text(0.97, 0.04, "", ha="right", size=11, transform=ax.transAxes)
            self._panels.append((path, trails, dots, note))
        self._length = len(path)
        self._move_to(self._length - 1)

    def _move_to(self, iteration: int) -> list[Any]:
        """Show this iteration, and return the artists that have moved."""
        moved = []
        for path, trails, dots, note in self._panels:
            for member, trail in enumerate(trails):
                trail.set_data(*path[: iteration + 1, member].T)
            dots.set_data(*path[iteration].T)
            cost = self._cost(path[iteration].mean(axis=0, keepdims=True))[0]
            note.set_text(f"iteration {iteration}, cost {cost:.0f}")
            moved += [*trails, dots, note]
        return moved

    def frames(self) -> list[PIL.Image.Image]:
        """A picture of each iteration. What does not move is drawn only once."""
        canvas: Any = FigureCanvasAgg(self.figure)
        moving = self._move_to(0)
        for artist in moving:
            artist.set_visible(False)
        canvas.draw()
        background, frames = canvas.copy_from_bbox(self.figure.bbox), []
        for iteration in range(self._length):
            canvas.restore_region(background)
            for artist in self._move_to(iteration):
                artist.set_visible(True)
                self.figure.draw_artist(artist)
            frames.append(PIL.Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        return frames
