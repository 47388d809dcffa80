"""The Sphinx extension. It turns the first block of Python on the page into a cell that runs."""

import json
import os
import subprocess
import sys
from typing import Any

import jinja2
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

from eki_replication.live import runtime, score

PAGE = "notebooks/beat_the_paper"

_logger = logging.getLogger(__name__)


def run_natively(code: str) -> dict[str, Any]:
    """What the page would show for this code, from a new process of this Python."""
    command = sys.executable, "-m", "eki_replication.live.cell"
    done = subprocess.run(command, input=code.encode(), cwd=runtime.ROOT, capture_output=True)
    shown = {
        "printed": "",
        "error": done.stderr.decode(errors="replace") if done.returncode else "",
    }
    for message in map(json.loads, done.stdout.splitlines()):
        shown |= message | {"printed": shown["printed"] + message.get("printed", "")}
    return shown


def _ship_python(app: Sphinx) -> bool:
    """Whether that worked. If not, it is a fault of the book only where CI is set."""
    try:
        runtime.write(app.outdir / "_static/live")
    except OSError as error:
        message = f"{PAGE}.md can show only its stored result: {error}"
        demanded = os.environ.get("CI", "").lower() not in ("", "0", "false")
        (_logger.warning if demanded else print)(message)
        return False
    return True


def _insert_cell(app: Sphinx, page: nodes.document) -> None:
    """Each block of Python is a preset, and the heading above it is its name."""
    if app.env.docname != PAGE:
        return
    blocks = [each for each in page.findall(nodes.literal_block) if each["language"] == "python"]
    presets = {block.parent[0].astext(): block.astext() for block in blocks}
    stored = run_natively(blocks[0].astext())
    if stored["error"]:
        _logger.warning(f"the first preset fails: {stored['error']}", location=blocks[0])
    template = jinja2.Template((runtime.HERE / "cell.jinja").read_text("utf-8"), autoescape=True)
    parts = {"script": (runtime.HERE / "page.js").read_text("utf-8"), "names": score.NAMES}
    html = template.render(stored | parts, presets=presets, runs=_ship_python(app))
    blocks[0].replace_self(nodes.raw("", html, format="html"))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _insert_cell)
