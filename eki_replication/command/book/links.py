"""Make links and pictures that were written for the repository work in the book."""

import posixpath
import re
import shutil
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

from eki_replication.command.book.contents import OVERVIEW, Page

# A browser shows or saves these as they are. Any other file is text, which it shows as .txt.
_NOT_TEXT = {".gif", ".ipynb", ".jpg", ".nc", ".npz", ".pdf", ".png", ".svg"}

_BEFORE_SPHINX = 400  # its own handlers, which collect pictures and headings, have priority 500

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


class Links:
    """A link leads to a page, or to a copy of a file in `roots`, or else becomes plain text."""

    def __init__(self, pages: list[Page], roots: list[Path]) -> None:
        self._names = {page.path: page.name for page in pages}
        self._paths = {page.name: page.path for page in pages}
        self._roots = roots
        self._whole = OVERVIEW in self._names  # a part of the book is bound to lack some pages
        self._anchors: dict[str, set[str]] = {}  # by the name of the page

    def connect(self, app: Sphinx) -> None:
        app.connect("doctree-read", self._name_headings, priority=_BEFORE_SPHINX)
        app.connect("doctree-read", self._fetch_pictures, priority=_BEFORE_SPHINX)
        app.connect("doctree-resolved", self._redirect)

    def _path(self, name: str, address: str) -> str:
        """The path in the repository that `address` means on the page `name`."""
        here = self._paths.get(name, "")
        relative = unquote(urlsplit(address).path)
        if not relative:
            return here
        return posixpath.normpath(posixpath.join(posixpath.dirname(here), relative))

    def _copy(self, path: str, target: Path) -> bool:
        """Whether the project has such a file. Files outside it are never put into the book."""
        if path.startswith(("/", "../")):
            return False
        for root in self._roots:
            if (root / path).is_file():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(root / path, target)
                return True
        return False

    def _name_headings(self, app: Sphinx, page: nodes.document) -> None:
        anchors = self._anchors[app.env.docname] = set()
        for section in page.findall(nodes.section):
            if slug := section.get("slug"):
                anchors.add(slug)
                section["ids"] = list(dict.fromkeys([slug, *section["ids"]]))
        for raw in page.findall(nodes.raw):
            anchors.update(re.findall(r'<a (?:id|name)="([^"]+)"', raw.astext()))

    def _fetch_pictures(self, app: Sphinx, page: nodes.document) -> None:
        for image in list(page.findall(nodes.image)):
            image.setdefault("alt", "A figure")  # or a screen reader would spell out its address
            is_output = image["uri"].startswith("/")  # of a cell: myst-nb has written its file
            if is_output or image["uri"].startswith("data:"):
                continue
            path = self._path(app.env.docname, image["uri"])
            if _is_local(image["uri"]) and self._copy(path, app.srcdir / path):
                image["uri"] = f"/{path}"
            else:
                _logger.warning(f"the project has no picture {image['uri']}", location=image)
                image.replace_self(nodes.inline("", image["alt"]))

    def _address(self, app: Sphinx, name: str, link: nodes.reference) -> str | None:
        """Where the link leads, from the top of the book."""
        path = self._path(name, link["refuri"])
        if path in self._names:
            target = self._names[path]
            fragment = urlsplit(link["refuri"]).fragment
            for anchor in fragment, _anchor(fragment):
                if anchor in self._anchors[target]:
                    return f"{target}.html#{quote(anchor)}"
            if fragment:
                _logger.warning(f"{path} has no heading #{fragment}", location=link)
            return f"{target}.html"
        exists = any((root / path).exists() for root in self._roots)
        if self._whole and not exists:
            _logger.warning(f"the project has no file {path}", location=link)
        if re.fullmatch(r"notebooks/.*\.ipynb|docs/.*\.md|README\.md", path):
            return None  # a page that this run lacks
        copy = f"files/{path}".replace("/.", "/")  # GitHub Pages leaves out hidden folders
        if Path(path).suffix not in _NOT_TEXT:
            copy += ".txt"
        return quote(copy) if self._copy(path, app.outdir / copy) else None

    def _redirect(self, app: Sphinx, page: nodes.document, name: str) -> None:
        for link in list(page.findall(nodes.reference)):
            if link.get("internal") or "refuri" not in link or not _is_local(link["refuri"]):
                continue
            if address := self._address(app, name, link):
                link["refuri"] = "../" * name.count("/") + address
                link["internal"] = True
            else:
                link.replace_self(nodes.inline("", "", *link.children))
