"""The reference. On GitHub it is lists of names, and the book adds an entry for each name."""

import re
from importlib import import_module
from typing import Any

from sphinx.addnodes import desc_signature

SETTINGS = {
    "autodoc_member_order": "bysource",
    "autodoc_typehints": "none",  # the docstrings say it in words
    "default_role": "code",
    "napoleon_use_ivar": True,
    "toc_object_entries_show_parents": "hide",
}
EXTENSIONS = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode", __name__]

_NAME = re.compile(r"^- (\[`(?:\w+\.)*(\w+)`\])\(\.\./(\S+)\.py\)(.*)\n", re.MULTILINE)


def _with_entries(names: re.Match[str]) -> str:
    items, entries = "", ""
    for label, last, path, summary in _NAME.findall(names[0]):
        in_eki = label.startswith("[`eki.")  # any other name is imported from its own module
        name = label.strip("[`]") if in_eki else f"{path.replace('/', '.')}.{last}"
        items += f"- {label}(#{name}){summary}\n"
        if last[0].isupper():
            members = ", ".join(re.findall(r"`\.(\w+)`", summary))  # none named means all
            entries += f".. autoclass:: {name}\n   :members: {members}\n\n"
        else:
            entries += f".. autofunction:: {name}\n\n"
    return f"{items}\n```{{eval-rst}}\n{entries}```\n"


def expanded(text: str) -> str:
    """After each list of links to source files, ask autodoc for the entries of its names."""
    return re.sub(f"(?m)(?:{_NAME.pattern})+", _with_entries, text)


def _link_pages(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """A docstring names a page of the manual by its file, which the book makes a link."""
    lines[:] = [re.sub(r"(?<![`/])docs/(\w+)\.md(#[\w-]+)?", r":doc:`\1`", line) for line in lines]


def _find_inherited(app: Any, page: Any) -> None:
    """viewcode looks for a method in the file of its class, so name the class that defines it."""
    anchors = set()
    for entry in page.findall(desc_signature):
        owner, _, name = entry["fullname"].partition(".")
        bases = getattr(import_module(entry["module"]), owner).__mro__[1:] if name else []
        if base := next((each for each in bases if name in vars(each)), None):
            entry["module"], entry["fullname"] = base.__module__, f"{base.__name__}.{name}"
            if (anchor := f"{base.__module__}.{entry['fullname']}") not in anchors:
                entry["ids"].append(anchor)  # the source page links back to this
                anchors.add(anchor)


def _hide_fields(app: Any, what: str, name: str, obj: Any, *_: Any) -> tuple[str, None] | None:
    """Nobody calls the class of a fit, and its signature would show private fields."""
    return ("", None) if name.endswith(".Calibration") else None


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _link_pages)
    app.connect("autodoc-process-signature", _hide_fields)
    app.connect("doctree-read", _find_inherited, priority=400)  # before viewcode
