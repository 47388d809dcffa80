"""Fetching the browser's Python, with a script of our own in place of npm and pip."""

import hashlib
import subprocess
import sys

import pytest

from eki_replication.live import runtime

SHA256 = hashlib.sha256(b"right").hexdigest()
WRITES = "import pathlib; pathlib.Path('file').write_bytes({})"


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    def with_script(script):
        (tmp_path / "download.py").write_text(script, "utf-8")
        return runtime.fetch("file", SHA256, "python -B -m download")

    return with_script


def test_a_download_is_cached_and_a_damaged_cache_is_replaced(fetch, tmp_path):
    assert fetch(WRITES.format(b"right")) == fetch("raise SystemExit(1)") == b"right"
    (cached := tmp_path / "cache/nesterov-eki/file").write_bytes(b"damaged")
    assert fetch(WRITES.format(b"right")) == cached.read_bytes() == b"right"


def test_a_wrong_hash_is_refused_and_not_cached(fetch, tmp_path):
    with pytest.raises(OSError, match="pinned hash"):
        fetch(WRITES.format(b"wrong"))
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("script", ["raise SystemExit(1)", "import time; time.sleep(1000)"])
def test_a_download_that_fails_or_hangs_is_given_up(fetch, monkeypatch, script):
    monkeypatch.setattr(runtime, "PATIENCE", 0.5)
    with pytest.raises(OSError, match="failed, or took over"):
        fetch(script)


def test_a_cache_that_cannot_be_written_does_no_harm(fetch, tmp_path):
    (tmp_path / "cache").touch()
    assert fetch(WRITES.format(b"right")) == b"right"


def test_what_the_browser_imports_needs_no_library_but_numpy():
    code = """
import sys
before = set(sys.modules)
import eki_replication.live.cell
from_files = [name for name in set(sys.modules) - before if "__file__" in vars(sys.modules[name])]
print(*sorted({name.partition(".")[0] for name in from_files} - sys.stdlib_module_names))
"""
    found = subprocess.check_output([sys.executable, "-c", code], cwd=runtime.ROOT, text=True)
    public = [name for name in found.split() if not name.startswith("_")]
    assert public == ["eki", "eki_replication", "numpy"]
