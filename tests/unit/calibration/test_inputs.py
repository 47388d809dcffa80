"""What callers may pass, and what they get back."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import ENSEMBLE, NOISE, Y, advance, assert_identical, model
from cases import start as start_with

import eki

pytestmark = pytest.mark.filterwarnings("ignore:.*is ignored")


@pytest.mark.parametrize(
    "name, value",
    [
        *[("noise_cov", v) for v in (0, -1, np.nan, [1, 1, 0, 1], [1, 1], "big", np.ones((4, 4)))],
        ("noise_cov", np.eye(4) + np.eye(4, k=1) / 2),
        ("noise_cov", 2 - np.eye(4)),
        *[("y", v) for v in ([1, np.inf, 3, 4], [], [np.nan] * 4, [1j, 0, 0, 0])],
        *[("dt", v) for v in (0, -1, np.nan, np.inf, "fast", None, True)],
        *[("momentum", v) for v in ("nesterov", "constant", 1, -0.1, np.nan, True)],
    ],
)
def test_bad_arguments_are_named(method, name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        start_with(method, **{name: value})


@pytest.mark.parametrize("ensemble", [[[1, 2]], [[1, 2], [3]], [[1], [np.inf]], np.ones((2, 2, 2))])
@pytest.mark.parametrize("kind", [eki.EKI, eki.ETKI])
def test_a_bad_ensemble_is_named(kind, ensemble):
    with pytest.raises(ValueError, match="ensemble"):
        kind(ensemble, Y, NOISE)


@pytest.mark.parametrize(
    "name, value", [("cov", [[1, 2], [2, 1]]), ("cov", -1), ("mean", [0, np.nan]), ("alpha", 0)]
)
def test_bad_uki_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        eki.UKI(**{"mean": [0, 0], "cov": 1, "y": Y, "noise_cov": NOISE, name: value})


def test_wrong_shapes_show_both_and_suggest_the_transpose_only_if_it_fits(start):
    inversion = start()
    outputs = model(inversion.ask())
    size = len(outputs)
    with pytest.raises(ValueError, match=rf"\(4, {size}\).*\({size}, 4\).*transpose"):
        inversion.tell(outputs.T)
    with pytest.raises(ValueError, match=rf"\({size}, 3\).*\({size}, 4\)$"):
        inversion.tell(outputs[:, :3])
    with pytest.raises(ValueError, match=r"\(3,\).*\(4,\)"):
        inversion.run(lambda u: u, 1)


def as_pandas(a):
    return pd.Series(a) if a.ndim == 1 else pd.DataFrame(a)


@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, np.int64, np.float32, np.asfortranarray, as_pandas, xr.DataArray],
)
def test_other_containers_give_the_same_result(start, convert):
    def run(form):
        inversion = start(form(np.round(9 * Y)), form(NOISE * 20), form(np.round(9 * ENSEMBLE)))
        return advance(inversion, 3, lambda u: form(np.round(model(u))))

    assert_identical(run(convert), run(np.array))


def test_the_forms_of_a_diagonal_noise_agree(start):
    for form in np.full(4, 0.1), 0.1 * np.eye(4):
        assert_identical(advance(start(noise_cov=form), 3), advance(start(noise_cov=0.1), 3))


def test_one_parameter_and_one_output_need_no_axes(start):
    bare, full = start(2, 0.1, ENSEMBLE[:, 0]), start([2], [0.1], ENSEMBLE[:, :1])
    bare.run(lambda u: 3 * u[0], 3)
    assert_identical(bare, advance(full, 3, lambda u: 3 * u))


def test_no_array_is_shared_with_the_caller(start):
    given = [Y.copy(), NOISE.copy(), ENSEMBLE.copy()]
    inversion = start(*given)
    for array, original in zip(given, [Y, NOISE, ENSEMBLE], strict=True):
        np.testing.assert_array_equal(array, original)
        array[:] = 7
    for _ in range(3):
        outputs = model(inversion.ask())
        outputs.flags.writeable = False
        inversion.tell(outputs)
        outputs.flags.writeable = True
        history = inversion.history["mean"].values
        for array in outputs, inversion.ask(), inversion.ensemble, inversion.mean, history:
            array[:] = 7
    assert_identical(inversion, advance(start(), 3))


@pytest.mark.parametrize("buffer", [np.empty(4), [0] * 4])
def test_a_model_may_overwrite_its_input_and_reuse_its_output(start, buffer):
    def untidy(u):
        buffer[:] = model(u)
        u[:] = np.nan
        return buffer

    inversion, clean = start(), start()
    with ThreadPoolExecutor(1) as executor:
        inversion.run(untidy, 3, executor=executor)
    clean.run(model, 3)
    assert_identical(inversion, clean)


@pytest.mark.filterwarnings("ignore:.*model runs failed")
def test_a_seed_repeats_and_leaves_the_global_generator_alone(start):
    def lossy(u):
        return np.where(np.arange(len(u))[:, None] == 2, np.nan, model(u))

    before = np.random.get_state()  # noqa: NPY002
    assert_identical(advance(start(seed=5), 4, lossy), advance(start(seed=5), 4, lossy))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_importing_eki_is_light():
    heavy = "{'matplotlib', 'numba', 'dask', 'IPython', 'eki.problems', 'eki_replication'}"
    code = f"import eki, sys; print({heavy} & sys.modules.keys(), eki.problems.exp_sin().setup)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set() authors\n"
