"""Tell Sphinx what a link means, since links are written for the repository and not for the book.

MyST then finds the pages and their headings, and Sphinx copies the downloads and the pictures.
"""

import html
import json
import os
import posixpath
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from docutils import nodes
from sphinx.addnodes import download_reference, pending_xref
from sphinx.application import Sphinx
from sphinx.util import logging

from eki_replication.command.book import citations
from eki_replication.command.book.contents import BIBLIOGRAPHY, OVERVIEW, REFERENCE, Page

_logger = logging.getLogger(__name__)


def _anchor(fragment: str) -> str:
    """A heading's anchor as GitHub spells it. JupyterLab keeps capitals and punctuation.

    >>> _anchor("What-is-%CE%94t?")
    'what-is-δt'
    """
    return re.sub(r"[^\w-]", "", unquote(fragment).lower())


def _is_local(address: str) -> bool:
    parts = urlsplit(address)
    return not parts.scheme and not parts.netloc


def _download(app: Sphinx, file: Path, path: str) -> str:
    """Put a copy where Sphinx can find it, and return its address there."""
    copy = app.srcdir / "files" / path
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, copy)
    return f"/files/{path}"


def _online(path: str) -> dict[str, str]:
    """Where a notebook is on the web. GitHub's workflows say which repository they build."""
    if not (repository := os.environ.get("GITHUB_REPOSITORY")):
        return {}
    commit, path = os.environ.get("GITHUB_SHA", "HEAD"), quote(path)
    binder = f"https://mybinder.org/v2/gh/{repository}/{commit}?urlpath=lab/tree/{path}"
    github = f"https://github.com/{repository}/blob/{commit}/{path}"
    return {"Run it on Binder": binder, "See it on GitHub": github}


class Links:
    """A link leads to a page, to a file in `roots`, or else becomes plain text."""

    def __init__(self, pages: list[Page], roots: list[Path]) -> None:
        self._pages = {page.path: page for page in pages}
        self._paths = {page.name: page.path for page in pages}
        self._roots = roots
        self._sources: dict[str, Path] = {}  # the Python files that are linked to, by their page

    def connect(self, app: Sphinx) -> None:
        for handler in self._pictures, self._links, self._offer_notebook:
            app.connect("doctree-read", handler, priority=400)  # before Sphinx collects files
        app.connect("html-collect-pages", self._source_pages, priority=600)  # after viewcode

    def _path(self, name: str, address: str) -> str:
        """The path in the repository that `address` means on the page `name`."""
        here = self._paths.get(name, "")
        relative = unquote(urlsplit(address).path) or posixpath.basename(here)
        return posixpath.normpath(posixpath.join(posixpath.dirname(here), relative))

    def _file(self, path: str) -> Path | None:
        """Files outside the project are never put into the book."""
        roots = [] if path.startswith(("/", "../")) else self._roots
        return next((root / path for root in roots if (root / path).is_file()), None)

    def _pictures(self, app: Sphinx, page: nodes.document) -> None:
        for image in list(page.findall(nodes.image)):
            if image["uri"].startswith(("/", "data:")):  # myst-nb has written a cell's output
                continue
            path = self._path(app.env.docname, image["uri"])
            if _is_local(image["uri"]) and (file := self._file(path)):
                image["uri"] = _download(app, file, path)
            else:
                _logger.warning(f"the project has no picture {image['uri']}", location=image)
                image.replace_self(nodes.inline("", image["alt"]))

    def _target(self, app: Sphinx, link: nodes.reference) -> nodes.Element:
        """What stands for this link in the book, still without its text."""
        here, fragment = app.env.docname, urlsplit(link["refuri"]).fragment
        path = self._path(here, link["refuri"])

        def to(name: str, anchor: str = "") -> nodes.reference:
            address = app.builder.get_relative_uri(here, name) + (anchor and f"#{anchor}")
            return nodes.reference(refuri=address, internal=True)

        if page := self._pages.get(path):
            if path == BIBLIOGRAPHY and not fragment:
                return to(page.name, citations.anchor(link, page.file))
            common = {"refdoc": here, "refexplicit": True, "refwarn": True}
            if path == REFERENCE and "." in fragment:  # as in api.md#eki.invert
                return pending_xref(refdomain="py", reftype="obj", reftarget=fragment, **common)
            heading = {"reftarget": page.name, "reftargetid": _anchor(fragment)}
            return pending_xref(refdomain="doc", reftype="myst", **heading, **common)
        # Only a whole book can be at fault, for a part of it is bound to lack some pages.
        if OVERVIEW in self._pages and not any((root / path).exists() for root in self._roots):
            _logger.warning(f"the project has no file {path}", location=link)
        is_page = re.fullmatch(r"(notebooks|docs)/.*\.(ipynb|md)|README\.md", path)
        if is_page or not (file := self._file(path)):
            return nodes.inline()
        if file.suffix != ".py":
            return download_reference(reftarget=_download(app, file, path))
        name = "_modules/" + path.removesuffix(".py").removesuffix("/__init__")
        self._sources[name] = file
        return to(name)

    def _links(self, app: Sphinx, page: nodes.document) -> None:
        if self._paths.get(app.env.docname) == BIBLIOGRAPHY:
            citations.name_entries(page)
        for link in list(page.findall(nodes.reference)):
            if "refuri" in link and not link.get("internal") and _is_local(link["refuri"]):
                target = self._target(app, link)
                target += nodes.inline("", "", *link.children)
                link.replace_self(target)

    def _offer_notebook(self, app: Sphinx, page: nodes.document) -> None:
        """Below a chapter's title, offer the notebook that the chapter is made from."""
        path = self._paths.get(app.env.docname, "")
        if path.endswith(".ipynb"):
            file = self._pages[path].file
            copy = _download(app, file, path)
            script = f"save({json.dumps(file.name)}, {json.dumps(file.read_text('utf-8'))})"
            (app.outdir / "_downloads").mkdir(exist_ok=True)
            (app.outdir / f"_downloads/{file.name}.js").write_text(script, "ascii")  # see book.js
            offer = nodes.paragraph(classes=["offer"])
            offer += download_reference("", "Download this notebook", reftarget=copy)
            offer += [nodes.reference("", text, refuri=url) for text, url in _online(path).items()]
            section = page.next_node(nodes.section)
            (page if section is None else section).insert(1, offer)

    def _source_pages(self, app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
        """Viewcode shows only the modules of the reference, so show the others in the same way."""
        builder: Any = app.builder
        for name, file in self._sources.items():
            if not (app.outdir / f"{name}.html").exists():
                title = html.escape(name.removeprefix("_modules/").replace("/", "."))
                code = builder.highlighter.highlight_block(file.read_text("utf-8"), "python")
                body = f"<h1>Source code for {title}</h1>{code}"
                yield name, {"title": title, "body": body}, "page.html"
