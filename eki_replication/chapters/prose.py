"""Keep a notebook's sentences true: a late cell computes them again, and looks for them."""

import ast
import re
from pathlib import Path
from typing import Any

from eki_replication.experiments.engine import project

AGREES = "This run bears out the numbers in the text."
DIFFERS = "The text describes the committed run. This one gives instead:"
NOT_CHECKED = "The text describes the default parameters, so it is not checked against this run."

_WORDS = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
_SKIPPED: set[str] = set()  # the code of the checks that this run leaves out


def word(count: int) -> str:
    """A count as a sentence has it.

    >>> word(8), word(14)
    ('eight', '14')
    """
    return _WORDS[count] if count < len(_WORDS) else str(count)


def _plain(text: str) -> str:
    """Without emphasis or line breaks, and with one kind of minus sign."""
    return " ".join(text.replace("*", "").replace("−", "-").split())


def missing(text: str, *phrases: str) -> list[str]:
    """The phrases that the Markdown `text` lacks. Part of a longer word or number does not count.

    >>> missing("It saves **52.4%** in 18 of 19.", "saves 52.4%", "saves 52", "8 of 19", "of 19")
    ['saves 52', '8 of 19']
    """
    whole = r"(?<![\w-])(?<!\d[.,]){}(?!\w|[.,]\d)"
    text = _plain(text)
    return [each for each in phrases if not re.search(whole.format(re.escape(_plain(each))), text)]


def markdown(file: Path) -> str:
    """The text of a notebook, without its code."""
    cells = project.read(file)["cells"]
    return "\n".join(project.text(cell) for cell in cells if cell["cell_type"] == "markdown")


def check(notebook: Any, *phrases: str) -> None:
    """Say whether the notebook's Markdown cells have these phrases, built from this run's results.

    The output keeps the phrases in its metadata. So a test can find a sentence that was edited
    after the run, without running the notebook again.
    """
    from IPython.display import display

    if not notebook.standard:
        print(NOT_CHECKED)
    elif stale := missing(markdown(project.notebooks()[notebook.name]), *phrases):
        print(DIFFERS, *(f"- {phrase}" for phrase in stale), sep="\n")
    else:
        display({"text/plain": AGREES}, raw=True, metadata={"phrases": list(phrases)})


def _without_check(lines: list[str]) -> list[str]:
    """A skipped cell still runs as far as its last statement that saves a file."""
    if (code := "".join(lines)).strip() not in _SKIPPED:
        return lines
    saving = re.compile(r"notebook\.(save|show|animate)\(")
    ends = [each.end_lineno for each in ast.parse(code).body if saving.search(ast.unparse(each))]
    return [*lines[: ends[-1] if ends else 0], f"\nprint({NOT_CHECKED!r})\n"]


def skip_check(file: Path, skip: bool) -> None:
    """Leave out the folded cell that calls `check`, or stop leaving it out.

    That cell works out its phrases before the call, and looks up values that a run with other
    parameters may not have. So IPython is told to pass over it.
    """
    from IPython import get_ipython

    folded = [
        project.text(c) for c in project.read(file)["cells"] if "hide-cell" in project.tags(c)
    ]
    _SKIPPED.clear()
    _SKIPPED.update(code.strip() for code in folded if skip and "prose.check(" in code)
    if (shell := get_ipython()) and _without_check not in shell.input_transformers_post:
        shell.input_transformers_post.append(_without_check)
