"""The notebooks' parameters: read from their cells, parsed from text and checked."""

import ast
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from eki import checks
from eki.methods import METHODS
from eki.problems.problem import SETUPS
from eki_replication.chapters.formula import Formula
from eki_replication.experiments.engine import limits, project
from eki_replication.experiments.experiment import MOMENTA, PROBLEMS

Parameters = dict[str, Any]


def defaults(notebook: Path) -> Parameters:
    """The assignments in the cell tagged `parameters`, read without running it."""
    values = {}
    for cell in project.read(notebook)["cells"]:
        if "parameters" not in project.tags(cell):
            continue
        try:
            for line in ast.parse(project.text(cell)).body:
                match line:
                    case ast.Assign(targets=[ast.Name(id=name)], value=value):
                        values[name] = ast.literal_eval(value)
                    case _:
                        raise ValueError
        except (ValueError, SyntaxError):
            raise ValueError(
                f"the parameters cell of {notebook.name} may only hold lines of name = plain value"
            ) from None
    return values


def quick(notebook: Path) -> Parameters:
    """What `--quick` changes, which a notebook keeps in its metadata."""
    return project.read(notebook)["metadata"].get("eki", {}).get("quick", {})


def parse(text: str) -> Any:
    """Read a value as a person means it. Quotes around words and brackets are optional.

    >>> parse("1e-3"), parse("0.1, 2"), parse("[eki, 'uki']"), parse("{darcy: 2}")
    (0.001, [0.1, 2], ['eki', 'uki'], {'darcy': 2})
    """
    text = text.strip()
    if text[:1] + text[-1:] == "{}" and text.count(":") == text.count(",") + 1:
        pairs = [pair.partition(":") for pair in text[1:-1].split(",")]
        return {name.strip(" '\""): parse(value) for name, _, value in pairs}
    bracketed = text[:1] + text[-1:] in ("[]", "()")
    if bracketed or "," in text:
        items = (text[1:-1] if bracketed else text).replace(",", " ").split()
        return [parse(item) for item in items]
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip("'\"")


def read(name: str, text: str) -> Any:
    """The value of `-p name=text`. Schedules stay text, for their brackets are arithmetic."""
    return text if _kind(name) == "schedules" else parse(text)


def _kind(name: str) -> str:
    """The last word of the name, so that `large_dt` is checked as `dt` is."""
    return name.rpartition("_")[2]


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _size(name: str, value: Any) -> int:
    return limits.size(_kind(name), _whole(value))


def _truths(name: str, value: Any) -> int:
    limits.within(name, count := checks.count(name, _whole(value), 1), 1000)
    return count


def _positive(name: str, value: Any) -> float:
    if not (checks.is_number(value) and value > 0):
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def _constant(name: str, value: Any) -> float:
    if not (checks.is_number(value) and 0 <= value < 1):
        raise ValueError(f"{name} must be a number in [0, 1), not {value!r}")
    return float(value)


def _momentum(name: str, value: Any) -> Any:
    if (momentum := checks.momentum(value, MOMENTA)) == "none":
        raise ValueError(f"{name} is compared with 'none', so it must be another: try 'original'")
    return momentum


def _schedules(name: str, value: Any) -> list[str]:
    """Formulas, from a list or from one text in which commas part them. There may be none."""
    if isinstance(value, str):
        text = value.strip()
        # Parentheses are arithmetic, except around the tuple that papermill turns into text.
        if text[:1] + text[-1:] == "[]" or re.fullmatch(r"\((['\"].*|[^()]*,[^()]*|)\)", text):
            text = text[1:-1]
        value = [item.strip().strip("'\"") for item in text.split(",") if item.strip()]
    items = value if isinstance(value, list | tuple) else [value]
    texts = [Formula(str(item) if checks.is_number(item) else item).text for item in items]
    if len(set(texts)) < len(texts):
        raise ValueError(f"{name} must list different formulas, not {texts!r}")
    return texts


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "seed": lambda name, value: checks.count(name, _whole(value), 0),
    "truths": _truths,
    "setup": partial(checks.choice, options=SETUPS),
    "problems": partial(checks.choice, options=PROBLEMS),
    "momentum": _momentum,
    "constant": _constant,
    **dict.fromkeys(["method", "methods"], partial(checks.choice, options=METHODS)),
    **dict.fromkeys(limits.MOST, _size),
    **dict.fromkeys(["dt", "duration", "factors", "widths", "length", "radius"], _positive),
}


def _tidy(name: str, value: Any, default: Any) -> Any:
    """Give `value` the form of its default: one value also stands for a list or a whole dict."""
    if _kind(name) == "schedules":
        return _schedules(name, value)
    check = _CHECKS.get(_kind(name))
    if check is None:  # a parameter of the reader's own
        return value
    if isinstance(value, str):  # papermill's YAML leaves 1e-3 as text, and tuples become text
        value = parse(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(default, dict):
        given = value if isinstance(value, dict) else dict.fromkeys(default, value)
        for key in given:
            checks.choice(f"key of {name}", key, default)
        return {key: _tidy(name, each, None) for key, each in (default | given).items()}
    many = isinstance(value, list | tuple | range)
    if not isinstance(default, list):
        if many or isinstance(value, dict):
            raise ValueError(f"{name} takes one value here, not {value!r}")
        return check(name, value)
    values = [_tidy(name, each, None) for each in (value if many else [value])]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must list one or more different values, not {value!r}")
    return values


def checked(given: Parameters, default: Parameters) -> Parameters:
    """Every parameter of a notebook, from `given` or else from `default`, checked and tidied."""
    values = {name: _tidy(name, given.get(name, value), value) for name, value in default.items()}
    for schedule in map(Formula, values.get("schedules", [])):  # fail now, not in mid-run
        for j in range(1, values.get("iterations", 0) + 1):
            schedule(j)
    return values
