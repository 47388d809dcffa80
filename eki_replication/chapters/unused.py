"""Find a mistyped parameter: a name that a notebook was given, and that no cell reads."""

import difflib
import symtable
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from eki_replication.experiments.engine import project

_PLAIN = str | int | float | list | tuple | range | dict | np.ndarray | np.generic


def _globals(table: symtable.SymbolTable, assigned: bool) -> set[str]:
    shared = [symbol for symbol in table.get_symbols() if symbol.is_global()]
    found = {symbol.get_name() for symbol in shared if assigned or symbol.is_referenced()}
    return found.union(*(_globals(child, assigned) for child in table.get_children()))


def _names(code: str, assigned: bool = False) -> set[str]:
    """The global names that a cell reads, and if asked those that it only assigns."""
    from IPython.core.inputtransformer2 import TransformerManager

    try:
        python = TransformerManager().transform_cell(code)  # without its magics
        return _globals(symtable.symtable(python, "cell", "exec"), assigned)
    except SyntaxError:  # which is reported when that cell runs
        return set()


def names_in_use(file: Path, namespace: dict[str, Any]) -> set[str]:
    """The names that the notebook has a use for, as it is saved and as it has run so far."""
    found, started = {"In", "Out"}.union(*map(_names, namespace.get("In", []))), False
    for cell in project.read(file)["cells"]:
        if cell["cell_type"] == "code":
            started = started or "Notebook(" in project.text(cell)
            found |= _names(project.text(cell), assigned=started)
    return found


def report(namespace: dict[str, Any], names: set[str], parameters: Iterable[str]) -> None:
    """Refuse a setting that no cell reads if it resembles a parameter, and else warn of it."""
    unused = sorted(key for key in namespace.keys() - names if not key.startswith("_"))
    parameters, mistakes = sorted(names.intersection(parameters)), []
    for name in [name for name in unused if isinstance(namespace[name], _PLAIN)]:
        if nearest := difflib.get_close_matches(name.lower(), parameters, n=1):
            del namespace[name]  # or it would still be refused after the line is corrected
            mistakes.append(f"unknown parameter {name!r}: did you mean {nearest[0]!r}?")
        else:
            print(f"warning: {name} has no effect, because no cell reads it", file=sys.stderr)
    if mistakes:
        raise ValueError(f"{' '.join(mistakes)} Choose from {', '.join(parameters)}")
