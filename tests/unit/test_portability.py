"""Conditions on other systems, simulated here."""

import ast
import errno
import json
import time
from pathlib import Path

import pytest
from projects import ROOT

from eki_toolbox.files import write_atomically

# How many positional arguments a call needs, for its encoding to be among them.
OPENERS = {"read_text": 1, "write_text": 2, "open": 4}


def without_encoding(code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Call) and not any(k.arg == "encoding" for k in node.keywords):
            name, call = ast.unparse(node.func), ast.unparse(node)
            binary = name.endswith("Image.open") or any(f"'{m}b'" in call for m in "rwa")
            if len(node.args) < OPENERS.get(name.rpartition(".")[2], 0) and not binary:
                yield call


def test_every_text_file_is_opened_with_an_encoding():
    assert len(list(without_encoding("p.read_text(); open(p, 'w'); p.open('wb')"))) == 2
    folders = "eki*", "benchmarks", "tests"
    texts = {f: f.read_text("utf-8") for name in folders for f in ROOT.glob(f"{name}/**/*.py")}
    for file in ROOT.glob("notebooks/*.ipynb"):
        cells = [c for c in json.loads(file.read_bytes())["cells"] if c["cell_type"] == "code"]
        texts[file] = "\n".join("".join(cell["source"]) for cell in cells)
    assert [(f.name, call) for f, text in texts.items() for call in without_encoding(text)] == []


def test_a_file_that_windows_holds_open_is_waited_for_and_never_lost(tmp_path, monkeypatch):
    file, replace, refusals = tmp_path / "result", Path.replace, [None] * 2

    def like_windows(source, target):
        if refusals:
            refusals.pop()
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", like_windows)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    write_atomically(file, b"first")
    refusals += [None] * 100
    with pytest.raises(OSError, match="has the file open, close it"):
        write_atomically(file, b"second")
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == b"first"
