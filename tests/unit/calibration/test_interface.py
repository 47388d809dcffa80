"""The public names: documented, read-only, and with no option that is misread or ignored."""

import copy
import inspect
import pickle
import re
import warnings
from functools import partial

import numpy as np
import pytest
from cases import advance, assert_identical, model, start

import eki
from eki_toolbox.stepping.history import Event


def calibrate(**options):
    options = {"progress": False, "stop_when_converged": True} | options
    return eki.calibrate(lambda a: [a], {"a": eki.Prior(1, 1)}, [2], 0.01, **options)


@pytest.mark.parametrize(
    "function",
    [eki.calibrate, eki.EKI, eki.ETKI, eki.UKI, eki.Prior, eki.EKI.run, eki.EKI.tell]
    + [eki.Momentum, eki.load, eki.load_fit],
)
def test_help_describes_every_argument(function):
    described = re.findall(r"^ *([\w, ]+): ", inspect.getdoc(function), re.MULTILINE)
    arguments = set(inspect.signature(function).parameters) - {"self", "iterations"}
    assert arguments <= set(", ".join(described).split(", "))


def test_every_public_name_is_documented_and_no_property_can_be_set(method):
    inversion = start(method)
    for name in (name for name in dir(inversion) if not name.startswith("_")):
        member = getattr(type(inversion), name)
        assert member.__doc__, name
        if isinstance(member, property):
            with pytest.raises(AttributeError):
                setattr(inversion, name, 0.25)


@pytest.mark.parametrize("name", ["y", "noise_cov", "inflation", "method", "members", "Dt"])
def test_assigning_another_argument_warns_and_changes_nothing(name, tmp_path):
    inversion = start("eki")
    with pytest.warns(UserWarning, match=f"assigning {name}"):
        setattr(inversion, name, 2.0)
    inversion.save(tmp_path / "state.nc")
    assert_identical(advance(eki.load(tmp_path / "state.nc"), 1), advance(start("eki"), 1))


def test_names_of_the_second_release_lead_to_the_loop():
    inversion, other = start("eki"), advance(start("eki"), 2)
    inversion.rule, inversion.records = other.rule, list(other.records)
    assert_identical(inversion, other)
    assert not hasattr(inversion, "rules")


@pytest.mark.parametrize("duplicate", [copy.copy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_goes_its_own_way(duplicate):
    inversion = advance(start("etki"), 2)
    assert_identical(advance(duplicate(inversion), 1), advance(start("etki"), 3))
    assert_identical(inversion, advance(start("etki"), 2))


FLAGS = ["vectorized", "regularize", "stop_when_converged", "stop_at_noise", "progress"]


@pytest.mark.parametrize("value", ["False", "no", 2, [False]])
def test_a_flag_is_true_or_false(value):
    inversion = start("eki")
    calls = [(calibrate, name) for name in [*FLAGS, "error_bars"]]
    calls += [(partial(inversion.run, model, 1), name) for name in ("vectorized", "stop_at_noise")]
    calls += [(partial(inversion.tell, model(inversion.ask())), "retreat")]
    for call, name in calls:
        with pytest.raises(ValueError, match=f"{name} must be True or False"):
            call(**{name: value})


@pytest.mark.parametrize(
    "call, name",
    [
        (partial(calibrate, momentum="original"), "momentum"),
        (partial(calibrate, momentum=0.5), "momentum"),
        (partial(calibrate, method="eki"), "method"),
        (partial(calibrate, method="uki"), "method"),
        (partial(start, "eki", dt="auto", momentum="recursive"), "momentum"),
        (partial(start, "uki", dt="auto", momentum=abs), "momentum"),
        (lambda: start("eki").tell(model(start("eki").ask()), retreat=True), "retreat"),
    ],
)
def test_an_option_that_the_rule_ignores_warns(call, name):
    with pytest.warns(UserWarning, match=f"{name}=.* is ignored"):
        call()


def test_the_defaults_do_not(method):
    with warnings.catch_warnings(action="error"):
        assert calibrate(seed=0, momentum="none", progress=0, regularize=np.False_).converged
        assert start(method, dt="auto").momentum == "recursive"


@pytest.mark.filterwarnings("ignore:.*model runs failed")
def test_each_step_says_what_it_did_and_a_checkpoint_keeps_that(tmp_path):
    inversion = advance(start("etki", noise_cov=1e3, dt="auto"), 1, lambda u: model(u) + 1e3)
    inversion.tell(np.full((9, 4), np.nan), retreat=True)
    inversion.run(model, 5, stop_at_noise=True)
    inversion.save(tmp_path / "state.nc")
    for each in inversion, eki.load(tmp_path / "state.nc"):
        events = [record.event for record in each.loop.records]
        assert events == [Event.UPDATED, Event.RETREATED, Event.STOPPED]
