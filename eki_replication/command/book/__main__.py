"""`make book`: build book/index.html from the stored notebooks and the docs."""

import sys

from eki_replication.command.book import build, contents
from eki_replication.experiments.engine import project


def main() -> int:
    """Returns 1 if the book cannot be built, or has a fault such as a link that leads nowhere."""
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]  # slow: see cli.py
    root = project.checkout()
    try:
        if root is None:
            raise ValueError("the book is built from a clone of the project, and this is none")
        faults = build.build(root, contents.pages(root))
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(faults, end="", file=sys.stderr)
    print(f"Book: {root / contents.FOLDER / 'index.html'}")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
