"""A table that reads well in a notebook, on GitHub and in the report."""

import html
import re
from collections.abc import Iterable, Mapping

_MARKUP = re.compile(r"[\\|*$`]|(?<![^\W_])_|_(?![^\W_])")  # _ inside a word is none


class Table:
    """Rows of text under named columns."""

    def __init__(self, rows: Iterable[Mapping[str, object]]) -> None:
        given = list(rows)
        self.columns = list(dict.fromkeys(column for row in given for column in row))
        self.rows = [[str(row.get(column, "")) for column in self.columns] for row in given]

    def markdown(self) -> str:
        if not self.rows:
            return "Nothing to show for these parameters."
        lines = [self.columns, [":--"] * len(self.columns), *self.rows]
        cells = [[_MARKUP.sub(r"\\\g<0>", html.escape(c, False)) for c in line] for line in lines]
        return "\n".join(f"| {' | '.join(line)} |" for line in cells)

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def __repr__(self) -> str:
        return self.markdown()
