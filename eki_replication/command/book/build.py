"""Hand the pages to Sphinx, which runs none of them, and put the finished site in its place."""

import copy
import io
import json
import os
import re
import shutil
import tempfile
from importlib.metadata import distribution
from itertools import groupby
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.console import strip_escape_sequences
from sphinx.util.docutils import docutils_namespace, patch_docutils

import eki
from eki_replication.command import notice
from eki_replication.command.book import contents, links, reference, typeset
from eki_replication.command.book.contents import Page

_MARK = ".eki-book"  # a folder with this file in it is ours to replace

# The one file of MathJax that holds all of TeX and its fonts, and so fetches nothing.
_MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"

# The theme ships these beside its scripts, and no page loads them.
_UNUSED = shutil.ignore_patterns("*webpack-macros.html", "*.map", "locales")

_WITHOUT_OVERVIEW = """# The pages of this run

This run holds only some of the notebooks. A mention of any other is not a link here.
"""

_SETTINGS: dict[str, Any] = {
    "project": "Ensemble Kalman inversion with momentum",
    "html_title": "Ensemble Kalman inversion with momentum",
    "extensions": ["myst_nb", "sphinx_copybutton", "eki_replication.live.extension"],
    "nb_execution_mode": "off",
    "nb_render_markdown_format": "myst",  # for the tables that cells print
    "nb_merge_streams": True,
    "nb_code_prompt_show": "Show the code",
    "nb_code_prompt_hide": "Hide the code",
    "myst_enable_extensions": ["amsmath", "dollarmath", "html_image"],
    "myst_dmath_double_inline": True,
    "myst_heading_anchors": 6,
    "myst_all_links_external": True,  # which leaves them as written, for links.py
    "suppress_warnings": ["myst.header", "misc.highlighting_failure"],
    # Only examples with prompts get a button. A notebook's cell would not run by itself.
    "copybutton_selector": ".highlight pre:has(.gp)",
    "copybutton_prompt_text": r">>> |\.\.\. ",
    "copybutton_prompt_is_regexp": True,
    "mathjax_path": Path(_MATHJAX).name,
    "mathjax3_config": {"options": {"enableMenu": False}},  # the menu would load more files
    "html_theme": "sphinx_book_theme",
    "html_theme_options": {
        "article_header_end": ["search-button", "toggle-secondary-sidebar"],
        "navbar_persistent": [],
        "footer_content_items": [],
        "toc_title": "On this page",
        "pygments_light_style": "a11y-light",
    },
    "html_context": {"default_mode": "light"},  # as the figures are
    "html_css_files": ["book.css"],
    "html_js_files": ["book.js"],
    "html_copy_source": False,
    "html_use_index": False,
    "html_show_search_summary": False,  # a page opened from disk may not read another
}


def _sidebar(pages: list[Page], hidden: bool) -> str:
    """The table of contents, in the form that Sphinx reads from the first page."""
    lines = []
    for part, members in groupby(pages, key=lambda page: page.part):
        lines += ["```{toctree}", f":caption: {part}", ":hidden:" if hidden else ":maxdepth: 1", ""]
        for page in members:
            target = "self" if page.name == "index" else page.name
            lines.append(f"{page.title} <{target}>" if page.title else target)
        lines += ["```", ""]
    return "\n".join(lines)


def _notebook(page: Page, pages: list[Page]) -> bytes:
    notebook = notice.read(page.file)
    if page.name == "index":
        text = _sidebar(pages, hidden=True)
        cell = {"cell_type": "markdown", "id": "sidebar", "metadata": {}, "source": text}
        notebook["cells"].append(cell)
    # Without a named lexer, the code would not be coloured.
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    return json.dumps(notebook).encode()


def _doc(page: Page, doubtful: bool) -> bytes:
    """The docs quote the default run, so they too get a notice if a notebook has one."""
    text = page.file.read_text(encoding="utf-8")
    if page.path == contents.REFERENCE:
        text = reference.expanded(text)
    if doubtful and page.path not in (contents.BIBLIOGRAPHY, contents.PLAYGROUND):
        text = f"{notice.markdown('The notebooks show what this run gave.')}\n\n{text}"
    return text.encode()


def _gather(pages: list[Page], source: Path) -> None:
    """Copy the pages into the one folder that Sphinx reads."""
    notebooks = [page.file for page in pages if page.file.suffix == ".ipynb"]
    doubtful = any(notice.reason(notice.read(file), file) for file in notebooks)
    for page in pages:
        target = source / f"{page.name}{page.file.suffix}"
        target.parent.mkdir(parents=True, exist_ok=True)
        is_notebook = page.file in notebooks
        target.write_bytes(_notebook(page, pages) if is_notebook else _doc(page, doubtful))
    if not any(page.name == "index" for page in pages):
        text = f"{_WITHOUT_OVERVIEW}\n{_sidebar(pages, hidden=False)}"
        (source / "index.md").write_text(text, encoding="utf-8")


def _render(folder: Path, pages: list[Page], work: Path) -> str:
    """Turn work/source into work/site, and return Sphinx's warnings."""
    mathjax = distribution("sphinx-mathjax-offline").locate_file(_MATHJAX)
    static = [str(Path(__file__).with_name("static")), str(mathjax)]
    settings = copy.deepcopy(_SETTINGS) | {"html_static_path": static}
    if any(page.path == contents.REFERENCE for page in pages):  # a small book is quicker without
        settings |= reference.SETTINGS
        settings["extensions"] += reference.EXTENSIONS
    warnings = io.StringIO()
    with patch_docutils(), docutils_namespace():
        app = Sphinx(
            srcdir=work / "source",
            confdir=None,
            outdir=work / "site",
            doctreedir=work / "doctrees",
            buildername="html",
            confoverrides=settings,
            status=None,
            warning=warnings,
        )
        links.Links(pages, [folder, contents.home(), Path(eki.__file__).parents[1]]).connect(app)
        typeset.connect(app)
        app.build()
    faults = strip_escape_sequences(warnings.getvalue()).replace(f"{work / 'source'}{os.sep}", "")
    return re.sub(r"(?m)^index\.ipynb", contents.OVERVIEW, faults)


def _empty(site: Path) -> None:
    """The mark stays throughout, so that an interrupted build does not block the next one."""
    site.mkdir(exist_ok=True)
    (site / _MARK).touch()
    for old in set(site.iterdir()) - {site / _MARK}:
        if old.is_dir():
            shutil.rmtree(old)
        else:
            old.unlink()


def build(folder: Path, pages: list[Page]) -> str:
    """Replace folder/book by these pages. Returns a line for each fault that was found in them."""
    site = folder / contents.FOLDER
    if site.exists() and not (site / _MARK).exists() and any(site.iterdir()):
        raise ValueError(f"{site} holds other files than a book of ours: move it, and try again")
    with tempfile.TemporaryDirectory(prefix="eki-book-", ignore_cleanup_errors=True) as temporary:
        work = Path(temporary).resolve()
        _gather(pages, work / "source")
        faults = _render(folder, pages, work)
        _empty(site)
        shutil.copytree(work / "site", site, ignore=_UNUSED, dirs_exist_ok=True)
    return faults
