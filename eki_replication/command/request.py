"""The command line of `eki-reproduce`, checked as a whole before any work starts."""

import argparse
import os
import uuid
from pathlib import Path
from typing import NamedTuple, NoReturn

import joblib

from eki import checks
from eki_replication.chapters import parameters
from eki_replication.chapters.notebook import is_standard
from eki_replication.chapters.parameters import Parameters
from eki_replication.experiments import results
from eki_replication.experiments.engine import project
from eki_replication.experiments.engine.workers import ONE_THREAD


class Request(NamedTuple):
    """What to run, and how."""

    changes: dict[str, Parameters]  # for each notebook, what differs from its parameters cell
    folder: Path
    standard: bool  # whether it asks for the parameters of the committed results
    check: bool
    side_by_side: int  # notebooks at a time
    environment: dict[str, str]  # how the options reach the notebooks


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see --help)")


def _parser() -> _Parser:
    parser = _Parser(
        description="Run the notebooks, and write their figures, results and a report."
    )
    add = parser.add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="a name or a number (default: all)")
    add("--quick", action="store_true", help="few trials and iterations: under two minutes")
    add("--seed", metavar="N", help="the seed of all random draws")
    add(
        "-p",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter, such as trials=5 or dt=0.1,0.5",
    )
    add("--out", metavar="DIR", help="where notebooks/, figures/, results/ and the report go")
    add("--jobs", type=int, metavar="N", help="worker processes (default: one per core)")
    add("--fresh", action="store_true", help="ignore the trials of earlier runs")
    add("--check", action="store_true", help="compare with the committed results")
    add("--scheduler", metavar="ADDRESS", help="send the trials to this Dask scheduler")
    return parser


def _selected(words: list[str]) -> dict[str, Path]:
    """A notebook can be given by its name, its path, its number, or its name with no number."""
    notebooks, chosen = project.notebooks(), set()
    for word in words:
        stem = Path(word).name.removesuffix(".ipynb")
        named = [name for name in notebooks if stem.zfill(2) in (name, name[:2], name[3:])]
        chosen |= set(named or [checks.choice("notebook", stem, notebooks)])
    return {name: file for name, file in notebooks.items() if name in chosen or not words}


def _given(options: argparse.Namespace, known: list[str]) -> Parameters:
    given: Parameters = {}
    for text in options.p + ([] if options.seed is None else [f"seed={options.seed}"]):
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"-p takes NAME=VALUE, not {text!r}")
        if not known:
            raise ValueError(f"the overview has no parameters, so {name!r} cannot be set")
        if (name := checks.choice("parameter", name.strip(), known)) in given:
            raise ValueError(f"{name} is given twice: write a list as {name}=a,b")
        given[name] = parameters.read(name, value)
    return given


def _folder(options: argparse.Namespace, standard: bool, given: Parameters) -> Path:
    root = project.checkout()
    apart = options.check or not standard
    if options.out is None:
        if root and not apart:
            return root
        labels = {"check": options.check, "quick": options.quick, "changed": apart, "paper": True}
        return project.scratch(next(filter(labels.get, labels)), given)
    folder = Path(options.out).expanduser().resolve()
    if project.is_checkout(folder) and (apart or folder != root):
        raise ValueError(
            "--out is the project's own folder, and this run would replace its results"
        )
    return folder


def _share(jobs: int, notebooks: int, quick: bool) -> tuple[int, int]:
    """How many notebooks run at a time, and how many workers each has."""
    if quick:  # that is mostly start-up and drawing, so the cores take a notebook each
        side_by_side = min(jobs, notebooks, 4)
        return side_by_side, jobs // side_by_side
    # While one notebook starts, draws or waits for its last trial, the other uses the idle cores.
    return (2 if jobs >= joblib.cpu_count() > 1 else 1), jobs


def read(arguments: list[str] | None) -> Request:
    """Parse the arguments, or raise a ValueError of one line."""
    options = _parser().parse_intermixed_args(arguments)
    files = _selected(options.notebooks)
    defaults = {name: parameters.defaults(file) for name, file in files.items()}
    given = _given(options, sorted({key for values in defaults.values() for key in values}))

    changes, standard = {}, not options.quick
    for name, default in defaults.items():
        quick = parameters.quick(files[name]) if options.quick else {}
        try:
            values = parameters.checked(quick | given, default)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        changes[name] = {key: value for key, value in values.items() if value != default[key]}
        standard = standard and is_standard(name, values)

    if options.check:
        root = project.checkout()
        if root is None:
            raise ValueError(
                "--check needs the committed results: run it in a clone of the project"
            )
        if not standard:
            raise ValueError("--check needs the committed results' parameters, and these differ")
        for name in filter(defaults.get, files):
            results.load(project.result_file(root, name))
    folder = _folder(options, standard, given)
    existing = next(path for path in [folder, *folder.parents] if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ValueError(f"{existing} is not a writable folder: choose another with --out")
    jobs = joblib.cpu_count() if options.jobs is None else checks.count("--jobs", options.jobs, 1)
    side_by_side, each = _share(jobs, len(files), options.quick)
    environment = ONE_THREAD | {
        "EKI_DESTINATION": str(folder),
        "EKI_JOBS": str(each),
        "EKI_FRESH": "1" if options.fresh else "",
        "EKI_RUN": uuid.uuid4().hex,
        "EKI_SCHEDULER": options.scheduler or "",
    }
    return Request(changes, folder, standard, options.check, side_by_side, environment)
