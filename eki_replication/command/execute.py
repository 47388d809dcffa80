"""Run one notebook with papermill, in this Python's own kernel."""

import logging
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop

from eki_replication.chapters.parameters import Parameters
from eki_replication.command import notice
from eki_toolbox.files import write_atomically

_LANGUAGE = {"name": "python"}  # without the Python version, which would differ between users

# The book folds a cell by its tag, and JupyterLab by this metadata.
_FOLDED = {
    "hide-input": {"source_hidden": True},
    "hide-cell": {"source_hidden": True, "outputs_hidden": True},
}

# As `python -m ipykernel_launcher`, but with the import path in $EKI_PATH. It also starts sooner,
# since imports make many objects and little garbage.
_LAUNCHER = """
import gc, os, sys
gc.set_threshold(20_000)
sys.path[:] = os.environ.pop("EKI_PATH").split(os.pathsep)
from ipykernel.kernelapp import launch_new_instance
launch_new_instance()
"""
_OPTIONS = ["--HistoryManager.enabled=False", "--InteractiveShellApp.ignore_cwd=True"]


class NotebookError(RuntimeError):
    """A cell failed."""


class _OwnKernel(AsyncKernelManager):
    """Starts this interpreter, whatever kernels the user has installed and named "python3"."""

    environment: dict[str, str]

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, "-P", "-c", _LAUNCHER, "-f", "{connection_file}", *_OPTIONS]
        return KernelSpec(argv=argv, language="python")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        # The working folder comes last, so that a random.py in it hides no library.
        path = {"EKI_PATH": os.pathsep.join([*sys.path, str(Path.cwd())])}
        # Cells' output and errors arrive as messages. The process's own stream is only chatter.
        await super().start_kernel(
            **options | {"stderr": subprocess.DEVNULL, "env": os.environ | self.environment | path}
        )

    async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:  # type: ignore[override]
        # A polite shutdown takes two seconds, with nothing left to save. The workers follow suit.
        provisioner: Any = self.provisioner
        if self.has_kernel:
            provisioner.process.kill()
            await provisioner.wait()
        await super().shutdown_kernel(True, restart)


def _tidy(notebook: Any, original: Any) -> None:
    """Drop timings, paths and random ids, so that the same run gives the same file."""
    notebook.metadata = original.metadata | {"language_info": _LANGUAGE}
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        for key in "papermill", "execution", *([] if tags else ["tags"]):
            cell.metadata.pop(key, None)
        for tag in sorted(_FOLDED.keys() & set(tags or [])):
            cell.metadata["jupyter"] = cell.metadata.get("jupyter", {}) | _FOLDED[tag]
        if tags == ["injected-parameters"]:
            cell.id = "injected-parameters"


def execute(source: Path, changes: Parameters, target: Path, environment: dict[str, str]) -> None:
    """Run `source` with these parameters changed. `target` is written only if every cell ran."""
    original = nbformat.read(source, as_version=4)
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    ensure_event_loop(prefer_selector_loop=True)  # with Windows' default loop, ZeroMQ warns
    try:
        # papermill reads braces in a path as format fields, so it is given no path.
        notebook = papermill.execute_notebook(
            nbformat.read(source, as_version=4),
            None,
            changes,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            coalesce_streams=True,  # or timing decides where a cell's printing is split
            kernel_manager_class=type("Kernel", (_OwnKernel,), {"environment": environment}),
        )
    except papermill.PapermillExecutionError as error:
        start = error.source.strip().partition("\n")[0]
        raise NotebookError(
            f"{source.stem} failed in cell In [{error.exec_count}], which starts `{start}`: "
            f"{error.ename}: {error.evalue}"
        ) from None
    except RuntimeError as error:  # the kernel died, or never started
        raise NotebookError(f"{source.stem} failed: {error}") from None
    _tidy(notebook, original)
    notice.update(notebook, target)
    write_atomically(target, (nbformat.writes(nbformat.from_dict(notebook)) + "\n").encode())
