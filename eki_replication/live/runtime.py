"""Fetch Python and NumPy for the browser, and pack them with our own files into one script."""

import base64
import gzip
import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

from eki_toolbox.files import write_atomically

HERE = Path(__file__).parent
ROOT = HERE.parents[1]  # the folder that holds our packages
PATIENCE = 60  # seconds, for each download

# The two pins must move together, because the wheel is built for this Pyodide's interface.
PYODIDE = (
    "pyodide-314.0.8.tgz",
    "9a52704e0ae5b07aaacb8e4fed9f1658e8024694a078695ea45ac79dee4cefcb",
    "npm pack pyodide@314.0.8 --ignore-scripts --fetch-retries=0",
)
NUMPY = (
    "numpy-2.6.0rc1-cp314-cp314-pyemscripten_2026_0_wasm32.whl",
    "e716de8a724cf127b8a0accf200d13cc1f985021dfa99894085ea60c16755da8",
    "python -m pip download numpy==2.6.0rc1 --no-deps --only-binary :all: "
    "--python-version 3.14 --implementation cp --platform pyemscripten_2026_0_wasm32",
)
_OURS = "eki", "eki_replication"


def fetch(name: str, sha256: str, command: str) -> bytes:
    """The file from the cache, or else from this command. OSError says why there is none."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nesterov-eki"
    with suppress(OSError):
        if hashlib.sha256(content := (cache / name).read_bytes()).hexdigest() == sha256:
            return content
    tool, *arguments = command.split()
    if not (program := sys.executable if tool == "python" else shutil.which(tool)):
        raise OSError(f"{tool} is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # With no pipe, a child that outlives the time limit cannot keep us waiting.
        silent: dict = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        with suppress(subprocess.TimeoutExpired):
            subprocess.run([program, *arguments], cwd=folder, timeout=PATIENCE, **silent)
        if not Path(folder, name).exists():
            raise OSError(f"`{command}` failed, or took over {PATIENCE} seconds")
        content = Path(folder, name).read_bytes()
    if hashlib.sha256(content).hexdigest() != sha256:
        raise OSError(f"the download of {name} does not have the pinned hash")
    with suppress(OSError):  # a book can be built without a cache
        write_atomically(cache / name, content)
    return content


def _our_files() -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for file in sorted(file for name in _OURS for file in (ROOT / name).rglob("[!.]*.py")):
            archive.writestr(zipfile.ZipInfo(file.relative_to(ROOT).as_posix()), file.read_bytes())
    return buffer.getvalue()


def write(folder: Path) -> None:
    """Write python.js and licences.txt. A page on disk may load a script, but fetch no file."""
    pyodide, numpy = fetch(*PYODIDE), fetch(*NUMPY)
    files = {"numpy.whl": numpy, "eki.zip": _our_files()}
    with tarfile.TarFile(fileobj=io.BytesIO(gzip.decompress(pyodide))) as archive:
        for entry in archive:
            if entry.name.endswith((".mjs", ".wasm", ".zip", "lock.json")):
                files[Path(entry.name).name] = archive.extractfile(entry).read()  # type: ignore[union-attr]
    packed = {k: base64.b64encode(gzip.compress(v, 4, mtime=0)).decode() for k, v in files.items()}
    bundle = {"worker": (HERE / "worker.js").read_text("utf-8"), "files": packed}
    write_atomically(folder / "python.js", f"window.ekiPython = {json.dumps(bundle)};".encode())

    licences = {file.stem: file.read_bytes() for file in sorted(HERE.glob("licences/*.txt"))}
    with zipfile.ZipFile(io.BytesIO(numpy)) as wheel:
        licences |= {name: wheel.read(name) for name in wheel.namelist() if "/licenses/" in name}
    parts = [f"======== {name} ========\n\n".encode() + text for name, text in licences.items()]
    write_atomically(folder / "licences.txt", b"\n\n".join(parts))
