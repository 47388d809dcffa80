"""A running notebook's link to the project: its parameters, and where its files go."""

import io
import os
from pathlib import Path
from typing import Any

import xarray as xr

from eki import checks
from eki_replication.chapters import parameters
from eki_replication.chapters.parameters import Parameters
from eki_replication.experiments import results
from eki_replication.experiments.engine import project
from eki_toolbox.files import write_atomically

CHANGED = (
    "You have changed the parameters. The text of this notebook describes the default settings, "
    "and may not be true of your run. The pictures and the printed numbers are your run's."
)


def is_standard(name: str, values: Parameters) -> bool:
    """Whether these are the parameters of the committed result.

    The notebook's own cell cannot say, for a reader may have edited and saved it. It only decides
    where there is no readable result to protect.
    """
    try:
        committed = results.load(project.result_file(project.checkout() or Path(), name))
    except ValueError:
        return values == parameters.checked({}, parameters.defaults(project.notebooks()[name]))
    return results.recorded(values) == results.parameters_of(committed)


class Notebook:
    """Checks the parameters in `namespace`, tidies them in place, and saves the notebook's files.

    Files go to $EKI_OUT if it is set. Otherwise they replace the committed ones only if the
    parameters are unchanged, and else go to a folder under runs/.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        from eki_replication.pictures import (
            look,  # Matplotlib is slow to load, and a refusal needs none
        )

        look.adopt()
        self.name = checks.choice("notebook", name, project.notebooks())
        self._namespace = namespace
        self._defaults = parameters.defaults(project.notebooks()[name])
        self.parameters = parameters.checked(namespace, self._defaults)
        namespace.update(self.parameters)
        root, self.standard = project.checkout(), is_standard(name, self.parameters)
        if not self.standard:
            print(CHANGED)
        if out := os.environ.get("EKI_OUT"):
            self.folder = Path(out)
        elif root and self.standard:
            self.folder = root
        else:
            self.folder = project.scratch(name, self.parameters)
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
        return results.load_all(self.folder) or (results.load_all(root) if root else {})

    def save(self, data: xr.Dataset, **parts: xr.Dataset) -> None:
        """Write results/<name>.nc. Further datasets are stored in it under a prefix each."""
        file = project.result_file(self._destination(), self.name)
        results.save(results.combine(data, self.parameters, **parts), file)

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
