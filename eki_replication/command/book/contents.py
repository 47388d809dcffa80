"""Which pages the book has, and in what order."""

from pathlib import Path
from typing import NamedTuple

from eki_replication.experiments.engine import project

FOLDER = "book"  # inside the folder of a run
OVERVIEW = "notebooks/00_overview.ipynb"
PLAYGROUND = "notebooks/beat_the_paper.md"
REFERENCE = "docs/api.md"
BIBLIOGRAPHY = "docs/references.md"

OWN_NOTEBOOKS = "Your notebooks"  # the part for a notebook that is not listed here
OTHER_DOCS = "The project"  # and for such a page of the docs

# The sidebar: its parts, and in each the pages with their short titles.
PARTS: dict[str, dict[str, str]] = {
    "The main path": {
        OVERVIEW: "Overview",
        "notebooks/09_the_method.ipynb": "The method",
        "notebooks/01_main_comparison.ipynb": "The main comparison",
        "notebooks/02_momentum_coefficients.ipynb": "How much momentum",
        "notebooks/03_ensemble_sizes.ipynb": "How many members",
        "notebooks/04_time_steps.ipynb": "How long a time step",
        "notebooks/15_when_momentum_helps.ipynb": "When momentum helps",
        "notebooks/05_printed_and_run.ipynb": "The text and the code",
        "notebooks/07_your_own_model.ipynb": "Your own model",
        PLAYGROUND: "Beat the paper's momentum",
    },
    "Further reading": {
        "notebooks/10_robustness.ipynb": "Robustness",
        "notebooks/06_continuous_limit.ipynb": "The continuous limit",
        "notebooks/08_beyond_the_paper.ipynb": "A better momentum",
        "notebooks/14_other_accelerators.ipynb": "Other accelerators",
        "notebooks/11_open_questions.ipynb": "The rate of convergence",
        "notebooks/13_mean_field.ipynb": "Infinitely many members",
        "notebooks/12_many_unknowns.ipynb": "Many unknowns",
    },
    OWN_NOTEBOOKS: {},
    "The evidence": {
        "docs/claims.md": "Every claim",
        "docs/replication.md": "How we replicated",
    },
    "The package": {
        "docs/choosing.md": "Choosing a method",
        "docs/data.md": "Data and noise",
        "docs/models.md": "Running your model",
        "docs/momentum.md": "Our momentum and step",
        "docs/localization.md": "Localization",
        REFERENCE: "Functions and classes",
    },
    OTHER_DOCS: {
        "README.md": "The project in brief",
        "docs/running.md": "Running the notebooks",
        "docs/ideas.md": "Trying an idea",
    },
    "Words and sources": {"docs/glossary.md": "Glossary", BIBLIOGRAPHY: "Bibliography"},
}


class Page(NamedTuple):
    """One page of the book."""

    path: str  # in the repository, which is how other pages link to it
    file: Path  # where its text is read from
    part: str
    title: str  # for the sidebar; if empty, the page's own heading stands there

    @property
    def name(self) -> str:
        """Its place in the book, without ".html". The overview is the first page."""
        return "index" if self.path == OVERVIEW else self.path.rpartition(".")[0]


def home() -> Path:
    """The folder that holds notebooks/ and docs/: a clone, or the installed package."""
    return next(iter(project.notebooks().values())).parents[1]


def pages(folder: Path) -> list[Page]:
    """The executed notebooks in a run's `folder` and the docs, in reading order.

    The docs take longer to build than a small run takes, so they come only with the overview.
    Any other run gets the bibliography alone.
    """
    wanted = {f"notebooks/{name}.ipynb": folder for name in sorted(project.notebooks())}
    wanted[BIBLIOGRAPHY] = home()
    if (folder / OVERVIEW).is_file():
        docs = [f"docs/{file.name}" for file in sorted(home().glob("docs/[!.]*.md"))]
        wanted |= dict.fromkeys(["README.md", PLAYGROUND, *docs], home())
    files = {path: root / path for path, root in wanted.items() if (root / path).is_file()}

    parts = {part: dict(titles) for part, titles in PARTS.items()}
    for path in files:
        if not any(path in titles for titles in PARTS.values()):
            parts[OWN_NOTEBOOKS if path.endswith(".ipynb") else OTHER_DOCS][path] = ""
    return [
        Page(path, files[path], part, title)
        for part, titles in parts.items()
        for path, title in titles.items()
        if path in files
    ]
