"""Write the checkpoints in this folder, with the release that is on the path.

    PYTHONPATH=a/checkout/of/f6e9af1 python make.py 1
    PYTHONPATH=a/checkout/of/fab908a python make.py 2
    PYTHONPATH=a/checkout/of/885de5a python make.py 3

Each file holds three iterations. `continued.json` has what the same release made of three more.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import eki

FOLDER = Path(__file__).parent
ENSEMBLE = np.array([[0.0, 1], [1, 0.2], [-1, 0.5], [0.3, -1], [0.5, 0.6]])
Y, NOISE = [0.9, 1.3, -0.2], [0.1, 0.2, 0.05]
PRIORS = {"a": eki.Prior(0.5, 0.3, lower=0), "b": eki.Prior(0, 1, -4, 4)}


def model(a, b):
    return np.array([a + np.sin(b), 2 * a - b**3, a * b])


def schedule(j):
    return j / (j + 5)


INVERSIONS = {
    "eki_none": ("eki", {"dt": 0.05, "momentum": "none"}),
    "etki_original": ("etki", {"dt": 0.05, "momentum": "original"}),
    "uki_recursive": ("uki", {"dt": 0.05, "momentum": "recursive", "alpha": 0.9}),
    "eki_constant": ("eki", {"dt": 0.05, "momentum": 0.5}),
    "etki_function": ("etki", {"dt": 0.05, "momentum": schedule}),
    "eki_mean": ("eki", {"dt": 0.05, "momentum": "auto"}),
    "uki_mean": ("uki", {"dt": 0.05, "momentum": "auto"}),
    "etki_automatic": ("etki", {"dt": "auto"}),
    "uki_automatic": ("uki", {"dt": "auto"}),
    "etki_misfit": ("etki", {"dt": "misfit", "momentum": "none"}),
    "eki_misfit_recursive": ("eki", {"dt": "misfit", "momentum": "recursive"}),
    "etki_inflated": ("etki", {"dt": 0.05, "momentum": "recursive", "inflation": 1.05}),
    "etki_distance": ("etki", {"dt": "misfit", "momentum": "auto", "localization": "distance"}),
    "eki_correlation": ("eki", {"dt": 0.05, "momentum": "none", "localization": "correlation"}),
}
FITS = {
    "fit_automatic": {},
    "fit_mean": {"dt": 0.05},
    "fit_recursive": {"dt": 0.05, "method": "uki", "momentum": "recursive"},
    "fit_regularized": {"regularize": True},
    "fit_stopped": {"dt": 0.05, "stop_at_noise": True},
}
FIRST_FORMAT = dict.fromkeys(["etki_function", "fit_regularized"], 2)
FIRST_FORMAT |= dict.fromkeys(list(INVERSIONS)[-5:], 3)


def start(name):
    method, options = INVERSIONS[name]
    if options.get("localization") == "distance":
        options = options | {"localization": eki.Localization([0, 1], [0, 0.5, 1], 2, period=3)}
    if method == "uki":
        return eki.UKI([0.2, 0.3], [[1, 0.2], [0.2, 0.5]], Y, NOISE, **options)
    return getattr(eki, method.upper())(ENSEMBLE, Y, NOISE, seed=0, **options)


def advance(inversion):
    """Three iterations, in the last of which a member fails, so that the random state counts."""
    for number in range(3):
        outputs = model(*inversion.ask().T).T
        if number == 2:
            outputs[3] = np.nan
        inversion.tell(outputs)
    return inversion


def fit(name, iterations, file):
    options = {"iterations": iterations, "seed": 0, "progress": False, "checkpoint": file}
    return eki.calibrate(model, PRIORS, Y, NOISE, **options, **FITS[name])


def main(version):
    record = FOLDER / "continued.json"
    continued = json.loads(record.read_text("utf-8")) if record.exists() else {}
    for name in [*INVERSIONS, *FITS]:
        if int(version) < FIRST_FORMAT.get(name, 1):
            continue
        file = FOLDER / f"{version}_{name}.nc"
        file.unlink(missing_ok=True)
        if name in FITS:
            fit(name, 3, file)
            history = fit(name, 6, None).history
        else:
            inversion = advance(start(name))
            inversion.save(file)
            history = advance(inversion).history
        continued[file.stem] = history["mean"].values[-1].tolist()
    lines = ",\n".join(f'  "{name}": {mean}' for name, mean in continued.items())
    record.write_text(f"{{\n{lines}\n}}\n", "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1])
