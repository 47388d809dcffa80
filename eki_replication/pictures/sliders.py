"""Sliders over frames that are computed in advance, so that they need no running Python."""

import base64
import io
import json
from collections.abc import Callable, Mapping, Sequence
from html import escape
from itertools import product
from typing import Any
from urllib.parse import quote

import numpy as np
from IPython.display import HTML
from numpy.typing import ArrayLike

_DPI = 200  # of the background. Shapes are placed to one of its pixels
_FAR = 9999  # pixels. A point beyond this is far outside the picture, wherever it is

# An event handler works in JupyterLab and in a static page alike, with no ids and no libraries.
_ON_INPUT = """
const data = this.data ??= JSON.parse(this.dataset.frames);
const chosen = [...this.querySelectorAll('input')].map(input => input.value);
const frame = data.frames[chosen.join()];
this.querySelectorAll('b').forEach((label, i) => label.textContent = data.labels[i][chosen[i]]);
this.querySelector('p').textContent = frame.caption;
this.querySelectorAll('img').forEach((picture, i) => picture.src =
  'data:image/svg+xml,' + encodeURIComponent(data.svgs[i].replace('@', frame.shapes[i])));
"""


class Canvas:
    """A finished figure with one set of axes. Its methods give shapes to lay over it, as SVG."""

    def __init__(self, ax: Any, description: str) -> None:
        ax.figure.set_dpi(_DPI)
        ax.figure.savefig(png := io.BytesIO(), format="png", metadata={"Software": None})
        self.description, self._to_pixels = description, ax.transData.frozen()
        width, self._height = map(round, ax.figure.bbox.size)
        left, bottom, across, up = map(round, ax.bbox.bounds)
        background = base64.b64encode(png.getvalue()).decode()
        self.svg = (  # the shapes take the place of the @
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {self._height}">'
            f'<image width="100%" href="data:image/png;base64,{background}"/><clipPath id="a">'
            f'<rect x="{left}" y="{self._height - bottom - up}" width="{across}" height="{up}"/>'
            '</clipPath><g clip-path="url(#a)" fill="none" stroke-linecap="round">@</g></svg>'
        )

    def _pixels(self, points: ArrayLike) -> list[str]:
        pixels = self._to_pixels.transform(np.asarray(points)).clip(-_FAR, _FAR)
        return [f"{x:.0f} {self._height - y:.0f}" for x, y in pixels.tolist()]

    def lines(self, paths: Sequence[ArrayLike], colour: str, width: float) -> str:
        """A line through the (x, y) rows of each path."""
        steps = "".join("M" + " ".join(self._pixels(path)) for path in paths)
        return f'<path d="{steps}" stroke="{colour}" stroke-width="{width}"/>'

    def dots(self, points: ArrayLike, colour: str, size: float) -> str:
        """A dot at each (x, y) row."""
        steps = "".join(f"M{pixel}h0" for pixel in self._pixels(points))
        return f'<path d="{steps}" stroke="{colour}" stroke-width="{size}"/>'


def show(
    controls: Mapping[str, Mapping[str, Any]],
    start: Sequence[int],
    canvases: Sequence[Canvas],
    draw: Callable[..., tuple[list[str], str]],
) -> HTML:
    """A slider for each control, which maps the labels of its stops to their values.

    `draw` takes one value of each control, and returns the shapes for each canvas and a caption.
    `start` has the stop at which each slider begins.
    """
    labels = [list(stops) for stops in controls.values()]
    frames: dict[str, Any] = {}
    for chosen in product(*(enumerate(stops.values()) for stops in controls.values())):
        shapes, caption = draw(*(value for _, value in chosen))
        frames[",".join(str(index) for index, _ in chosen)] = {"shapes": shapes, "caption": caption}
    first = frames[",".join(map(str, start))]
    data = json.dumps({"labels": labels, "frames": frames, "svgs": [c.svg for c in canvases]})

    sliders = "".join(
        f'<label style="flex:1 1 13em">{escape(name)}: <b>{escape(stops[at])}</b><br>'
        f'<input type="range" min="0" max="{len(stops) - 1}" value="{at}" autocomplete="off" '
        'style="width:90%"></label>'
        for name, stops, at in zip(controls, labels, start, strict=True)
    )
    pictures = "".join(
        f'<img alt="{escape(canvas.description)}" style="flex:1 1 17em;width:17em;min-width:0" '
        f'src="data:image/svg+xml,{quote(canvas.svg.replace("@", shapes))}">'
        for canvas, shapes in zip(canvases, first["shapes"], strict=True)
    )
    row = '<div style="display:flex;flex-wrap:wrap;gap:0.5em;margin:0.5em 0">{}</div>'.format
    return HTML(
        f'<div class="sliders" style="max-width:52em" data-frames="{escape(data)}" '
        f'oninput="{escape(" ".join(_ON_INPUT.split()))}">'
        f"{row(sliders)}{row(pictures)}<p>{escape(first['caption'])}</p></div>"
    )
