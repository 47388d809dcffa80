"""Keep a notebook's sentences true: a late cell computes them again, and looks for them."""

import json
import re
from pathlib import Path

from eki_replication.chapters.notebook import Notebook
from eki_replication.experiments.engine import project

AGREES = "This run bears out the numbers in the text."
DIFFERS = "The text describes the committed run. This one gives instead:"
NOT_CHECKED = "The text describes the default parameters, so it is not checked against this run."

_WORDS = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]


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
    cells = json.loads(file.read_bytes())["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def check(notebook: Notebook, *phrases: str) -> None:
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
