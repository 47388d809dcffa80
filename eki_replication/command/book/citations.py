"""Lead a citation to its entry in the bibliography, by the names and the year in its text."""

import re
from pathlib import Path

from docutils import nodes
from sphinx.util import logging

_ENTRY = re.compile(r"^- \*\*\[?([^*\]]+)", re.MULTILINE)  # it starts in bold, or as a bold link
_YEAR = re.compile(r"\b\d{4}\b")


def _marks(text: str) -> set[str]:
    """The words that tell one work from another."""
    words = re.findall(r"\w+", re.sub("[Tt]he paper", "Vernon", text))
    return {word for word in words if not word.islower()}


def _id(authors: str) -> str:
    return nodes.make_id(authors.replace("'", ""))  # Sphinx curls an apostrophe, and then drops it


def anchor(link: nodes.reference, bibliography: Path) -> str:
    """The anchor of the one entry that fits the link's text. Empty if the link is no citation."""
    text = link.astext()
    entries = _ENTRY.findall(bibliography.read_text("utf-8"))
    fitting = [entry for entry in entries if _marks(text) and _marks(text) <= _marks(entry)]
    if len(fitting) == 1:
        return _id(fitting[0])
    if _YEAR.search(text):
        fault = f"the bibliography has {len(fitting)} entries for {text}"
        logging.getLogger(__name__).warning(fault, location=link)
    return ""


def name_entries(bibliography: nodes.document) -> None:
    for item in bibliography.findall(nodes.list_item):
        if authors := item.next_node(nodes.strong):
            item["ids"].append(_id(authors.astext()))
