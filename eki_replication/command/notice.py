"""The notice at the top of an executed notebook whose text may not be true of its run."""

from pathlib import Path

from eki_replication.chapters import prose
from eki_replication.chapters.notebook import CHANGED
from eki_replication.experiments.engine import project
from eki_replication.experiments.engine.project import Json

TAG = "notice-of-this-run"
INJECTED = "injected-parameters"  # papermill's tag for the cell that it adds

HEADLINE = "The text on this page describes the default settings, not this run."
OTHER_PARAMETERS = "This run has other parameters."
OTHER_NUMBERS = "This run did not bear out every number and comparison in the text."
OTHER_RESULTS = "The results that it sums up are not all there, or not all as the text describes."
_ADVICE = "The pictures and the printed numbers are this run's, so trust them over the text."

_OVERVIEW = "00_overview"


def authored(notebook: Json) -> list[Json]:
    """The cells that no run has put in."""
    return [cell for cell in notebook["cells"] if not {TAG, INJECTED} & {*project.tags(cell)}]


def _printed(notebook: Json) -> str:
    outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", [])]
    return "".join("".join(output.get("text", "")) for output in outputs)


def has_other_parameters(notebook: Json) -> bool:
    injected = any(INJECTED in project.tags(cell) for cell in notebook["cells"])
    return injected or CHANGED in _printed(notebook)


def _own_reason(notebook: Json) -> str:
    if has_other_parameters(notebook):
        return OTHER_PARAMETERS
    return OTHER_NUMBERS if prose.DIFFERS in _printed(notebook) else ""


def reason(notebook: Json, file: Path) -> str:
    """Why the text of this notebook, which belongs in `file`, cannot be trusted. Empty if it can.

    The overview sums up the notebooks beside it, so it shares their doubts.
    """
    own = _own_reason(notebook)
    if file.stem != _OVERVIEW:
        return own
    others = [file.with_stem(name) for name in project.notebooks() if name != _OVERVIEW]
    present = [other for other in others if other.exists()]
    if 0 < len(present) < len(others) or any(map(_own_reason, map(project.read, present))):
        return OTHER_RESULTS
    return own


def markdown(detail: str) -> str:
    """The notice, in a form that JupyterLab and the book both show as a coloured box."""
    return f'<div class="alert alert-warning">\n\n**{HEADLINE}** {detail}\n\n</div>'


def update(notebook: Json, file: Path) -> None:
    """Drop the notice of an earlier run, and put in this run's if it needs one."""
    notebook["cells"] = [cell for cell in notebook["cells"] if TAG not in project.tags(cell)]
    if why := reason(notebook, file):
        text = markdown(f"{why} {_ADVICE}")
        cell = {"cell_type": "markdown", "id": TAG, "metadata": {"tags": [TAG]}, "source": text}
        notebook["cells"].insert(0, cell)


def read(file: Path) -> Json:
    """An executed notebook, with its notice brought up to date."""
    notebook = project.read(file)
    update(notebook, file)
    return notebook
