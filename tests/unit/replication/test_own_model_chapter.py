"""The chapter on your own model survives the edit that its first exercise asks for."""

import json
import re
from unittest.mock import Mock

import matplotlib.pyplot as plt
import numpy as np
from projects import ROOT

from eki_replication.chapters import notebook

CELLS = json.loads((ROOT / "notebooks/07_your_own_model.ipynb").read_bytes())["cells"]


def test_every_cell_runs_with_the_number_of_first_cases_set_free(monkeypatch):
    monkeypatch.setattr(notebook, "Notebook", Mock())  # so that nothing is saved
    text = "".join("".join(cell["source"]) for cell in CELLS)
    prior = re.search(r"replace the 1 by `(.*?)`", text)[1]
    namespace = {}
    for source in ("".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "code"):
        code = source.replace('"first_cases": 1,', f'"first_cases": {prior},')
        exec(code.replace("iterations = 20", "iterations = 12").split("prose.check")[0], namespace)
    plt.close("all")
    assert list(namespace["fit"].covariance) == ["contact", "recovery", "first_cases"]
    low, high = namespace["band"]
    fitted = namespace["ill"](**namespace["fit"].estimate, days=namespace["fine"])
    assert np.all((low < fitted) & (fitted < high))
