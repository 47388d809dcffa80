"""Touches that the notebooks cannot ask for themselves, since JupyterLab must show them too."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

_WIDEST_ON_A_PHONE = 540  # pixels. A wider figure would shrink until its labels cannot be read
_GAP = r"\qquad"  # what stands between formulas that share a line


def _is_whole(tex: str) -> bool:
    return tex.count("{") == tex.count("}") and tex.count(r"\left") == tex.count(r"\right")


def _formulas(tex: str) -> list[str]:
    r"""The formulas that stand side by side in an equation. One that has rows is left whole.

    >>> _formulas(r"a = 1, \qquad b = 2"), len(_formulas(r"\left(a \qquad b\right)"))
    (['a = 1,', 'b = 2'], 1)
    """
    parts = [part.strip() for part in tex.split(_GAP)]
    has_rows = r"\begin" in tex or r"\\" in tex
    return parts if all(map(_is_whole, parts)) and not has_rows else [tex]


def _equations(app: Sphinx, page: nodes.document) -> None:
    """Number each equation, and let a narrow screen put its formulas below one another."""
    opening, closing = app.config.mathjax_display
    for number, equation in enumerate(page.findall(nodes.math_block), start=1):
        equation["number"] = number  # MyST numbers only an equation that has a label
        equation["ids"].append(f"equation-{number}")
        equation[:] = [nodes.Text(f"{closing}{opening}".join(_formulas(equation.astext())))]


def _paragraphs(app: Sphinx, page: nodes.document) -> None:
    """Let the style sheet set off a chapter's answer to its question, and its link onward."""
    for paragraph in page.findall(nodes.paragraph):
        if paragraph.astext().startswith("What we find"):
            paragraph["classes"].append("finding")
        elif "Next:" in paragraph.astext():
            paragraph["classes"].append("onward")
        if any(r"\begin{" in each for each in paragraph if isinstance(each, nodes.Text)):
            fault = r"this \begin{...} is not typeset: put it between $$ and $$"
            logging.getLogger(__name__).warning(fault, location=paragraph)


def _pictures(app: Sphinx, page: nodes.document) -> None:
    """Mark the wide ones, and describe by its section a picture that has no description."""
    heading = "this page"
    # The first picture of the book has to be seen whole, even if its labels are small.
    opening = page.next_node(nodes.image) if app.env.docname == "index" else None
    for node in page.findall(nodes.Element):
        if isinstance(node, nodes.title):
            heading = f"the section “{node.astext()}”"
        elif isinstance(node, nodes.image):
            node["alt"] = node.get("alt") or f"A picture in {heading}"
            wide = node.get("width", "").isdigit() and int(node["width"]) > _WIDEST_ON_A_PHONE
            if wide and node is not opening:
                node["classes"].append("wide")


def connect(app: Sphinx) -> None:
    app.connect("doctree-read", _pictures, priority=300)  # before links.py needs a description
    app.connect("doctree-read", _equations)
    app.connect("doctree-read", _paragraphs)
