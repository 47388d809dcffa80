"""Draw the race as SVG, because the browser's Python has no Matplotlib."""

from typing import Any
from urllib.parse import quote

import numpy as np

from eki_replication.live.score import NAMES, Standing

_LOOKS = 'stroke="#111111"', 'stroke="#0072b2" stroke-dasharray="5 2"', 'stroke="#d55e00"'
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 420, 34, 256


def _text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" dy="4" text-anchor="{anchor}" {more}>{words}</text>'


def _line(xs: Any, ys: Any, look: str) -> str:
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in np.broadcast(xs, ys))
    return f'<polyline points="{points}" fill="none" {look}/>'


def draw(race: Standing) -> str:
    """The address of a picture with a line for each lap. A cross ends a lap that diverged."""
    start = max(race.level, *(laps[0].cost[0] for laps in race.trials))
    low, high = int(np.floor(np.log10(race.level))) - 2, int(np.log10(start)) + 2

    def height(power: Any) -> Any:
        """A cost beyond the axis stays at its edge."""
        return np.interp(power, [low, high], [_BOTTOM, _TOP])

    parts = [_text(236, 292, "model runs"), _text(-145, 8, "cost", more='transform="rotate(-90)"')]
    for power in range(low, high + 1, 1 + (high - low) // 9):
        y = height(power)
        label = f'10<tspan dy="-5" font-size="10">{power}</tspan>'.replace(">-", ">−")
        parts += [_line([_LEFT, _RIGHT], y, 'stroke="#e8e8e8"'), _text(_LEFT - 5, y, label, "end")]
    for share in np.linspace(0, 1, 6):
        parts.append(_text(_LEFT + share * (_RIGHT - _LEFT), 270, f"{share * race.budget:.0f}"))
    for column, left in enumerate([20, 146, 330]):
        parts.append(_line([left, left + 19], 12, f'{_LOOKS[column]} stroke-width="2"'))
        parts.append(_text(left + 23, 12, NAMES[column], "start"))
        for laps, diverged in zip(race.trials, race.diverged[:, column], strict=True):
            xs = np.interp(laps[column].runs, [0, race.budget], [_LEFT, _RIGHT])
            ys = height(np.log10(laps[column].cost + 1e-300))
            parts.append(_line(xs, ys, f'{_LOOKS[column]} opacity="0.6"'))
            if diverged:
                parts.append(_text(xs[-1], ys[-1], "×", more=_LOOKS[column]))
    y = height(np.log10(race.level))
    parts.append(_line([_LEFT, _RIGHT], y, 'stroke="#007a59" stroke-width="2"'))
    parts.append(_text(_LEFT, y + 10, "noise level", "start", 'fill="#007a59"'))
    frame = 'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 440 302"'
    svg = f'<svg {frame} font-family="sans-serif" font-size="13">{"".join(parts)}</svg>'
    return f"data:image/svg+xml,{quote(svg)}"
