"""Run one notebook with papermill, in this Python's own kernel."""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import IO, Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop

from eki_replication.chapters.parameters import Parameters
from eki_replication.command import notice
from eki_replication.experiments.engine import project
from eki_toolbox.files import write_atomically

_LANGUAGE = {"name": "python"}  # without the Python version, which would differ between users

# The book folds a cell by its tag, and JupyterLab by this metadata.
_FOLDED = {
    "hide-input": {"source_hidden": True},
    "hide-cell": {"source_hidden": True, "outputs_hidden": True},
}

# As `python -m ipykernel_launcher`, but with the import path in $EKI_PATH and with none of
# IPython's configuration. Matplotlib loads first, so that its start-up warnings reach no cell.
_LAUNCHER = """
import gc, os, sys
gc.set_threshold(20_000)  # imports make many objects and little garbage
sys.path[:] = os.environ.pop("EKI_PATH").split(os.pathsep)
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
import matplotlib.font_manager, matplotlib.style
from ipykernel.kernelapp import IPKernelApp
IPKernelApp.load_config_file = IPKernelApp._run_startup_files = lambda *_, **__: None
IPKernelApp.launch_instance()
"""
_OPTIONS = ["--HistoryManager.enabled=False", "--InteractiveShellApp.ignore_cwd=True"]


class NotebookError(RuntimeError):
    """A notebook did not run to its end."""


class _OwnKernel(AsyncKernelManager):
    """Starts this interpreter, whatever kernels the user has installed and named "python3"."""

    environment: dict[str, str]
    log_file: IO[bytes]  # the process's own stream. Cells' output and errors arrive as messages

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, "-P", "-c", _LAUNCHER, "-f", "{connection_file}", *_OPTIONS]
        return KernelSpec(argv=argv, language="python")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        # The working folder comes last, so that a random.py in it hides no library.
        path = {"EKI_PATH": os.pathsep.join([*sys.path, str(Path.cwd())])}
        environment = os.environ | self.environment | path | {"PYTHONWARNINGS": ""}
        await super().start_kernel(**options | {"stderr": self.log_file, "env": environment})

    async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:  # type: ignore[override]
        # A polite shutdown takes two seconds, with nothing left to save. The workers follow suit.
        provisioner: Any = self.provisioner
        if self.has_kernel:
            provisioner.process.kill()
            await provisioner.wait()
        await super().shutdown_kernel(True, restart)


def _run(source: Path, notebook: Any, changes: Parameters, environment: dict[str, str]) -> Any:
    """The executed notebook, or an error that says where it stopped and why."""
    begun: list[str] = []  # the code of each cell so far

    def stop(execute_reply: Any, **_: Any) -> None:
        # Left to itself, papermill takes SystemExit for success, and loses a bad magic's cause.
        raise NotebookError("{ename}: {evalue}".format_map(execute_reply["content"]))

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        log = Path(folder, "kernel.log")
        try:
            with log.open("wb") as stream:
                own = {"environment": environment | {"IPYTHONDIR": folder}, "log_file": stream}
                # papermill reads braces in a path as format fields, so it is given no path.
                return papermill.execute_notebook(
                    notebook,
                    None,
                    changes,
                    kernel_name="python3",
                    language="python",
                    progress_bar=False,
                    coalesce_streams=True,  # or timing decides where a cell's printing is split
                    kernel_manager_class=type("Kernel", (_OwnKernel,), own),
                    on_cell_execute=lambda cell, **_: begun.append(cell.source.strip()),
                    on_cell_error=stop,
                )
        except papermill.PapermillExecutionError as error:  # shown by a cell that then went on
            del begun[error.exec_count :]
            cause = f"{error.ename}: {error.evalue}"
        except (RuntimeError, OSError) as error:
            cause = str(error)
            if not begun:  # the last words of a kernel that never started
                cause = ": ".join([cause, *log.read_text("utf-8", "replace").splitlines()[-1:]])
    where = "to start"
    if begun:
        where = f"in cell In [{len(begun)}], which starts `{begun[-1].splitlines()[0]}`"
    raise NotebookError(f"{source.stem} failed {where}: {cause}")


def _tidy(notebook: Any, metadata: dict[str, Any]) -> None:
    """Drop timings, paths and random ids, so that the same run gives the same file."""
    notebook.metadata = metadata | {"language_info": _LANGUAGE}
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        for key in "papermill", "execution", *([] if tags else ["tags"]):
            cell.metadata.pop(key, None)
        for tag in sorted(_FOLDED.keys() & set(tags or [])):
            cell.metadata["jupyter"] = cell.metadata.get("jupyter", {}) | _FOLDED[tag]
        if tags == [notice.INJECTED]:
            cell.id = notice.INJECTED


def write(notebook: Any, target: Path) -> None:
    """Save an executed notebook, with a notice if it needs one in that place."""
    notice.update(notebook, target)
    write_atomically(target, (nbformat.writes(nbformat.from_dict(notebook)) + "\n").encode())


def execute(source: Path, changes: Parameters, target: Path, environment: dict[str, str]) -> None:
    """Run `source` with these parameters changed. `target` is written only if every cell ran."""
    original = project.read(source)
    original["cells"] = notice.authored(original)  # an earlier run's parameters must not hold
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    ensure_event_loop(prefer_selector_loop=True)  # with Windows' default loop, ZeroMQ warns
    notebook = _run(source, nbformat.v4.to_notebook(original), changes, environment)
    _tidy(notebook, original["metadata"])
    write(notebook, target)
