"""The reference. On GitHub it is lists of names, and the book adds an entry for each name."""

import re
from typing import Any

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


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _link_pages)
