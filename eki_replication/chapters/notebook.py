"""A running notebook's link to the project: its parameters, and where its files go."""

import copy
import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import h5py
import xarray as xr

from eki import checks
from eki_replication.chapters import parameters, prose, unused
from eki_replication.chapters.parameters import Parameters
from eki_replication.experiments import results
from eki_replication.experiments.engine import project
from eki_toolbox.files import write_atomically

CHANGED = (
    "You have changed the parameters. The text of this notebook describes the default settings, "
    "and may not be true of your run. The pictures and the printed numbers are your run's."
)


def _committed_parameters(name: str) -> Parameters | None:
    """None if there is no readable result. To load all of one would take far longer."""
    file = project.result_file(project.checkout() or Path(), name)
    try:
        with h5py.File(io.BytesIO(file.read_bytes())) as result:
            return json.loads(result.attrs["parameters"])
    except Exception:  # HDF5 reports damage as many kinds of exception
        return None


def is_standard(name: str, values: Parameters) -> bool:
    """Whether these are the parameters of the committed result.

    The notebook's own cell cannot say, for a reader may have edited and saved it. It only decides
    where there is no readable result to protect.
    """
    standard = _committed_parameters(name)
    if standard is None:
        standard = parameters.checked({}, parameters.defaults(project.notebooks()[name]))
    ours, theirs = (json.dumps(results.recorded(each), default=repr) for each in (values, standard))
    return json.loads(ours) == json.loads(theirs)


class Notebook:
    """Checks the parameters in `namespace`, tidies them in place, and saves the notebook's files.

    Files go to $EKI_OUT if it is set, and else to a folder under runs/. They never replace the
    committed ones: only the command `eki-reproduce` does that.

    Args:
        name: The name of the notebook's file, without ".ipynb".
        namespace: The notebook's `globals()`.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        from eki_replication.pictures import look  # slow to load, and a refusal needs none of it

        look.adopt()
        self.name = checks.choice("notebook", name, project.notebooks())
        self._namespace, self._file = namespace, project.notebooks()[name]
        defaults, in_use = (
            parameters.defaults(self._file),
            unused.names_in_use(self._file, namespace),
        )
        unused.report(namespace, in_use, [*defaults, *(_committed_parameters(name) or {})])
        # The saved file may still hold a mistyped name that the reader has just corrected.
        self._defaults = {k: v for k, v in defaults.items() if k in in_use or k in namespace}
        self.parameters = parameters.checked(namespace, self._defaults)
        namespace.update(copy.deepcopy(self.parameters))  # so that a change in place is noticed
        self.standard = is_standard(name, self.parameters)
        prose.skip_check(self._file, not self.standard)
        if not self.standard:
            print(CHANGED)
        if out := os.environ.get("EKI_OUT"):
            self.folder = Path(out).expanduser()
            if project.is_checkout(self.folder):
                raise ValueError("EKI_OUT is the project's own folder: choose another")
        else:
            self.folder = project.scratch(name, None if self.standard else self.parameters)
            print(f"This run keeps its files apart, in runs/{self.folder.name}/.")

    def _destination(self) -> Path:
        now = parameters.checked(self._namespace, self._defaults)
        if changed := [name for name, value in now.items() if value != self.parameters[name]]:
            raise ValueError(
                f"{', '.join(changed)} changed after the cell with Notebook(...) ran: "
                "run the cells again from that one"
            )
        return self.folder

    def results(self) -> dict[str, xr.Dataset]:
        """All notebooks' results in this run's folder, or the committed ones if it has none."""
        root = project.checkout()
        committed = results.load_all(root) if root else {}
        folder = Path(os.environ.get("EKI_DESTINATION") or self.folder)  # where the command writes
        found = results.load_all(folder) or committed
        standard = {k for k, data in found.items() if is_standard(k, results.parameters_of(data))}
        if not found or standard < found.keys() | committed.keys():  # the text describes others
            self.standard = False
            prose.skip_check(self._file, True)
        return found

    def save(self, data: xr.Dataset, **parts: xr.Dataset) -> None:
        """Write results/<name>.nc. Further datasets are stored in it under a prefix each."""
        file = project.result_file(self._destination(), self.name)
        code = [project.text(c) for c in project.read(self._file)["cells"] if "outputs" in c]
        digest = hashlib.sha256(json.dumps(code).encode()).hexdigest()[:16]
        data = results.combine(data, self.parameters, **parts)
        results.save(data.assign_attrs(code=digest), file)

    def show(self, figure: Any, suffix: str = "") -> Any:
        """Write figures/<name>_<suffix> as PNG and PDF, and return the picture to display."""
        import PIL.Image
        from IPython.display import Image

        stem = self._destination() / "figures" / "_".join(filter(None, [self.name, suffix]))
        raster, png, pdf = io.BytesIO(), io.BytesIO(), io.BytesIO()
        figure.align_ylabels()
        figure.savefig(raster, format="tiff", dpi=150)
        figure.set_layout_engine(None)  # it is laid out now, and once is enough
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        # A palette keeps the committed pictures small.
        picture = PIL.Image.open(raster).convert("RGB")
        picture = picture.quantize(256, PIL.Image.Quantize.MAXCOVERAGE, kmeans=1000)
        picture.save(png, "png", dpi=(150, 150))
        write_atomically(f"{stem}.png", png.getvalue())
        write_atomically(f"{stem}.pdf", pdf.getvalue())
        return Image(png.getvalue(), width=round(90 * figure.get_figwidth()))

    def animate(self, frames: list[Any], suffix: str) -> None:
        """Write these Pillow images as figures/<name>_<suffix>.gif, which rests on the last."""
        import PIL.Image

        palette = frames[-1].quantize(64, PIL.Image.Quantize.MAXCOVERAGE)
        first, *rest = (
            each.quantize(palette=palette, dither=PIL.Image.Dither.NONE) for each in frames
        )
        milliseconds = [800] + [110] * (len(rest) - 1) + [2500]
        gif = io.BytesIO()
        first.save(gif, "gif", save_all=True, append_images=rest, duration=milliseconds, loop=0)
        file = self._destination() / "figures" / f"{self.name}_{suffix}.gif"
        write_atomically(file, gif.getvalue())
