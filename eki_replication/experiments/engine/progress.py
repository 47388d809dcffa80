"""How a sweep reports progress: as a bar, or to the file that `eki-reproduce` watches.

That file gets one character per trial and event, so it can be read at any moment. Notices for
the user go to a second file beside it, a line each.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm


class Counts(NamedTuple):
    """A notebook's trials so far."""

    stored: int
    wanted: int
    computed: int


def _append(file: str, text: str) -> None:
    # Progress is never worth a failure.
    with suppress(OSError), Path(file).open("a", encoding="utf-8", errors="replace") as stream:
        stream.write(text)


@contextmanager
def track(stored: int, wanted: int) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with the number of trials that have just been computed."""
    if file := os.environ.get("EKI_PROGRESS"):
        _append(file, "s" * stored + "w" * wanted)
        yield lambda computed: _append(file, "c" * computed)
    else:
        with tqdm(total=wanted, unit="trial", leave=False, disable=not wanted) as bar:
            yield bar.update


def notify(line: str) -> None:
    """Tell the user now. Under the command, a notebook's own output is only seen afterwards."""
    if file := os.environ.get("EKI_PROGRESS"):
        _append(f"{file}.notices", f"{line}\n")
    else:
        tqdm.write(line, file=sys.stderr)


def read(*files: Path) -> Counts:
    marks = "".join(file.read_text("utf-8") for file in files)
    return Counts(*map(marks.count, "swc"))


def notices(folder: Path) -> list[str]:
    """The whole lines that have been written beside the progress files in this folder."""
    texts = [file.read_text("utf-8", "replace") for file in sorted(folder.glob("*.notices"))]
    return [line for text in texts for line in text.split("\n")[:-1]]
