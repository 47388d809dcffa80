"""Result files, their comparison, and the fingerprint under which trials are stored."""

import json

import pytest
import xarray as xr
from projects import ROOT

from eki_replication.command import check
from eki_replication.experiments import results
from eki_replication.experiments.engine import fingerprint
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep
from eki_replication.studies.contender import Contender

STORED = ROOT / "tests/stored/results_1.nc"
SETTINGS = dict(members=4, dt=0.1, momentum="none", iterations=3, trials=1)


def test_format_1_still_opens_whole():
    parts = results.split(results.load(STORED))
    assert parts["main"].cost.dims == parts["large"].cost.dims
    assert parts["main"].cost.sizes == {"dt": 3, "momentum": 2, "trial": 2, "iteration": 3}
    assert list(parts["large"]["dt"].values) == [2, 10]
    assert (parts["main"].status == "ok").all() and (parts["large"].cost > 0).all()
    assert results.parameters_of(parts["main"])["setup"] == "authors"


def test_plain_xarray_opens_the_four_figures_results():
    first = {
        "01_main_comparison": ("problem", "method"),
        "02_momentum_coefficients": (),
        "03_ensemble_sizes": ("members",),
        "04_time_steps": ("dt",),
    }
    for name, dims in first.items():
        data = xr.load_dataset(ROOT / f"results/{name}.nc")
        assert data.cost.dims == data.distance.dims == (*dims, "momentum", "trial", "iteration")
        assert (data.cost.notnull().all("iteration") == (data.status == "ok")).all()


def test_an_unreadable_result_says_why(tmp_path):
    file, data = tmp_path / "result.nc", results.load(STORED)
    for write, message in [
        (lambda: None, "does not exist"),
        (lambda: file.write_bytes(STORED.read_bytes()[:5000]), "damaged"),
        (lambda: data.drop_attrs().to_netcdf(file, engine="h5netcdf"), "not a result file"),
        (lambda: results.save(data.assign_attrs(format_version=2), file), "newer"),
    ]:
        write()
        with pytest.raises(ValueError, match=message):
            results.load(file)


def halving(j):
    return 0.5**j


def test_a_sweep_records_how_it_was_made_and_survives_saving(tmp_path, monkeypatch):
    monkeypatch.setenv("EKI_TRIALS", str(tmp_path / "trials"))
    monkeypatch.setenv("EKI_JOBS", "1")
    curves = {None: {}, "mine": {"dt": halving, "momentum": 0.5}}
    table = {k: Experiment("exp_sin", "eki", **SETTINGS | own) for k, own in curves.items()}
    seed = 2**70
    data, file = sweep(table, ["idea"], seed), str(tmp_path / "mine.nc")
    results.save(data, file)
    loaded = results.load(file)
    assert loaded.equals(data) and list(data["idea"]) == ["None", "mine"]
    assert int(loaded.attrs["seed"]) == seed and "numpy" in loaded.attrs["versions"]
    shared = dict(problem="exp_sin", method="eki", members=4, iterations=3, setup="authors")
    assert json.loads(loaded.attrs["settings"]) == [
        shared | {"labels": [None], "dt": 0.1, "momentum": "none"},
        shared | {"labels": ["mine"], "dt": "halving", "momentum": 0.5},
    ]


def test_any_dataset_that_was_saved_opens_and_nothing_else_is_saved(tmp_path):
    data, file = xr.Dataset({"gain": ("x", [1.5, 2])}, attrs={"format": "mine"}), tmp_path / "a.nc"
    results.save(data, file)
    assert results.load(file).equals(data) and data.attrs == {"format": "mine"}
    with pytest.raises(ValueError, match="not DataArray"):
        results.save(data["gain"], file)


def test_the_check_allows_rounding_and_nothing_more():
    old = results.load(STORED)

    def differences(new):
        return check.differences("04_time_steps", new, old)

    assert not differences(old.assign(cost=old.cost * (1 + 1e-6)))
    for factor in 1.001, float("nan"):
        new = old.copy(deep=True)
        new.cost[0, 0, 0, 0] *= factor
        assert differences(new) == ["cost differs in 1 of 36 values"]
    assert differences(old.isel(trial=[0])) and differences(old.drop_vars("distance"))
    assert differences(old.assign_attrs(parameters="{}")) == ["the parameters differ"]


@pytest.mark.parametrize(
    ("experiment", "inside", "outside"),
    [
        (
            Experiment("darcy", "eki", **SETTINGS),
            "eki.algorithm eki.updates eki.linalg eki.problems.darcy.lanes",
            "eki.problems.exp_sin eki.__init__ eki_toolbox.data.labels "
            "eki_replication.pictures.plots eki_replication.legacy.rivals",
        ),
        (
            Contender("hill", "etki", **SETTINGS),
            "eki_toolbox.calibration.automatic.rule eki_replication.studies.curve_fits "
            "eki_replication.legacy.rivals",
            "eki_replication.pictures.plots eki_replication.evidence.race",
        ),
    ],
)
def test_the_fingerprint_follows_the_code_of_a_trial_and_no_other(experiment, inside, outside):
    sources = fingerprint.read_sources()
    before = fingerprint.fingerprint(experiment.modules(), sources)
    for name in inside.split() + outside.split():
        edited = sources | {name: sources[name] + b"\nedited = True\n"}
        changed = fingerprint.fingerprint(experiment.modules(), edited) != before
        assert changed == (name in inside.split()), name


@pytest.mark.parametrize(("lost", "finished"), [(1, 3), (3, 1)])
def test_a_trial_counts_its_failed_members_and_shows_a_divergence(lost, finished, monkeypatch):
    experiment, calls = Experiment("lorenz96", "eki", **SETTINGS), []
    forward = experiment.make_problem()._forward

    def fragile(members, rng):
        outputs = forward(members, rng)
        calls.append(len(members))
        if calls.count(4) == 2 and len(members) == 4:  # the second evaluation of the ensemble
            outputs[:lost] = float("nan")
        return outputs

    monkeypatch.setattr(experiment.make_problem(), "_forward", fragile)
    outcome = experiment.run(0, 0)
    assert outcome.failed_members == lost and sum(outcome.cost > 0) == finished
