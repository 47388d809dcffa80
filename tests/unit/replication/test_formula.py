"""Schedules given as text: arithmetic is evaluated, and nothing else."""

import pickle

import pytest

from eki_replication.chapters import parameters
from eki_replication.chapters.formula import Formula
from eki_replication.command import request


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(j - 1) / (j + 4)", 0.5),
        ("1 - 3/j", 0.5),
        ("-j**2 / +72", -0.5),
        ("(j + 3) ** -0.5", 1 / 3),
        ("j % 4 / 1e1 + j // 7", 0.2),
        (" .9\n", 0.9),
    ],
)
def test_arithmetic_has_its_usual_value(text, value):
    assert Formula(text)(6) == pytest.approx(value)


def test_a_formula_is_the_same_in_another_process():
    formula = Formula("j / (j + 3)")
    assert pickle.loads(pickle.dumps(formula)) == formula
    assert repr(formula) == "Formula(text='j / (j + 3)')"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (text, "not arithmetic")
            for text in ["", "e", "j +", "()", "...", "j.e", "True", "j # 1", "j < 2", "[j]", "1 2"]
        ),
        ("print(j)", "'print'"),
        ("k / 2", "'k'"),
        ("j^2", r"power with \*\*"),
        ("2j", r"product with \*"),
        ("2 (j + 1)", r"product with \*"),
        ("-" * 5000 + "j", "200 characters"),
        (None, "must be text"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Formula(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 / (j - 7)", "divides by zero at j = 7"),
        ("j % 0", "divides by zero at j = 1"),
        ("9**9**9**9", "too large"),
        ("1 / (1e308 * 10)", "too large"),
        ("(3 - j) ** 0.5", "negative number.* at j = 4"),
    ],
)
def test_a_value_that_does_not_exist_is_refused_before_the_run(text, message):
    with pytest.raises(ValueError, match=message):
        parameters.checked({"schedules": text}, {"schedules": [], "iterations": 10})


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("(j - 1) / (j + 4)", ["(j - 1) / (j + 4)"]),
        ("(1 - 1 / j)", ["(1 - 1 / j)"]),
        ("(j-1)/(j+4), (j-1)/(j+9)", ["(j-1)/(j+4)", "(j-1)/(j+9)"]),
        ("[1 - 1 / j, 0.5]", ["1 - 1 / j", "0.5"]),
        ("['1 / (j)', \"0.5\"]", ["1 / (j)", "0.5"]),
        ("('1 / (j)',)", ["1 / (j)"]),
        ("(0.5, 0.7)", ["0.5", "0.7"]),
        ("", []),
        ("[]", []),
        (0.5, ["0.5"]),
        (("1 / j", 0.5), ["1 / j", "0.5"]),
    ],
)
def test_schedules_are_read_as_a_person_means_them(given, expected):
    value = parameters.read("schedules", given) if isinstance(given, str) else given
    for _ in range(2):  # the command checks them, and then the notebook does
        value = parameters.checked({"schedules": value}, {"schedules": []})["schedules"]
        assert value == expected


def test_a_schedule_given_twice_is_refused():
    with pytest.raises(ValueError, match="different"):
        parameters.checked({"schedules": "1 / j, 1  /  j"}, {"schedules": []})


def test_the_command_line_hands_schedules_to_notebook_02_whole():
    wanted = request.read(["02", "-p", "schedules=(j - 1) / (j + 4), (1 - 1 / j)"])
    assert list(wanted.changes.values()) == [{"schedules": ["(j - 1) / (j + 4)", "(1 - 1 / j)"]}]
