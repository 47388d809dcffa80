"""dt="auto" in the classes, and the checkpoints of the first release."""

import shutil
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from cases import MATRIX, NOISE, TRUTH, Y, advance, model, start
from numpy.testing import assert_allclose, assert_array_equal
from projects import ROOT
from scipy.optimize import least_squares

import eki
from eki_toolbox.calibration.automatic.rule import TrustRegion
from eki_toolbox.calibration.storage import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:(?i).*(is ignored|not converged)")

STORED = ROOT / "tests/stored"
OPTIMUM = least_squares(lambda u: (model(u) - Y) / NOISE**0.5, TRUTH, ftol=1e-14).x


@pytest.mark.parametrize("momentum", ["none", "recursive", "auto"])
def test_auto_solves_a_linear_problem_from_far_away(method, momentum):
    y = Y + MATRIX @ [300, -200, 100]
    inversion = advance(start(method, y, dt="auto", momentum=momentum), 15, lambda u: u @ MATRIX.T)
    weights = NOISE**-0.5
    assert_allclose(inversion.mean, np.linalg.lstsq(MATRIX * weights[:, None], y * weights)[0])


def test_auto_does_not_depend_on_the_size_of_the_noise(method):
    small, large = (start(method, noise_cov=NOISE * s, dt="auto") for s in (1e-12, 1e12))
    assert_allclose(advance(small, 3).mean, advance(large, 3).mean, atol=1e-9)


def test_a_new_field_breaks_no_checkpoint():
    @dataclass(frozen=True)
    class Later(TrustRegion):
        novelty: int = 3

    state = checkpoint.read(STORED / "checkpoints/2_etki_automatic.nc")
    rule = Later.restore(None, "auto", "auto", state)
    assert rule.novelty == 3
    for key, value in rule.state().items():
        assert_array_equal(value, state.get(key, False))


@pytest.mark.parametrize("name", ["1_eki_auto", "1_etki_auto", "1_uki_auto", "2_etki_auto"])
def test_a_stored_run_opens_whole_and_goes_on_to_the_optimum(name):
    stored, inversion = (
        read(STORED / f"checkpoint_{name}.nc") for read in (xr.load_dataset, eki.load)
    )
    assert_array_equal(inversion.ask(), stored["members"])
    assert_array_equal(inversion.ensemble, stored["ensemble"])
    assert_array_equal(inversion.mean, stored["estimate"])
    assert inversion.history.equals(stored[list(inversion.history)])
    assert_allclose(advance(inversion, 8).mean, OPTIMUM, atol=1e-6)


@pytest.mark.parametrize(
    "name, options, expected",
    [
        ("1_calibrate", {}, [40.058537, 1.301265]),
        ("1_calibrate_uki", {"method": "uki"}, [40.058537, 1.301265]),
        ("2_calibrate", {}, [40.058537, 1.301265]),
        (  # the paper's scheme goes on as it did
            "1_calibrate_paper",
            {"method": "eki", "dt": 0.01, "momentum": "recursive"},
            [40.263558, 1.321486],
        ),
    ],
)
def test_a_stored_fit_resumes(name, options, expected, tmp_path):
    def decay(amount, rate):
        return amount * np.exp(-rate * np.linspace(0, 4, 25))

    file = shutil.copy(STORED / f"checkpoint_{name}.nc", tmp_path)
    before = eki.load_fit(file).history
    y = np.round(decay(40, 1.3) + 0.1 * np.sin(7 * np.arange(25)), 3)
    priors = {"amount": eki.Prior(25, 10, lower=0), "rate": eki.Prior(2, 0.5, 0, 10)}
    iterations = 30 if "dt" in options else 8
    fit = eki.calibrate(
        decay, priors, y, 0.01, seed=0, iterations=iterations, checkpoint=file, **options
    )
    assert list(fit.estimate.values()) == pytest.approx(expected, rel=1e-6)
    assert fit.history.isel(iteration=[0, 1]).identical(before)
    assert eki.load_fit(file).std == fit.std
