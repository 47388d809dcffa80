"""A worker computes what the caller would, whatever has happened to the user's modules."""

import decimal
import importlib
import importlib.util
import os
import subprocess
import sys
import textwrap
import time
import types
import warnings
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import eki
from eki_toolbox.calibration.running import libraries, own_modules, processes, shipping
from eki_toolbox.calibration.running.workers import Workers

PHYSICS = """
    import contextlib, dataclasses, enum, functools, os, pickle, threading
    import numpy as np
    from settings import TABLE, REGISTRY

    class Unit(enum.Enum):
        M = 1
        KM = 2

    @dataclasses.dataclass
    class Base:
        size: float = 1.0
        factor = 1

        @functools.cached_property
        def area(self):
            return self.size * self.factor

    class Plate(Base):
        @property
        def scaled(self):
            return SCALE * self.size

    UNIT, SCALE, MISSING, LOCK = Unit.M, 1, object(), threading.Lock()
    PLATE = Plate()
    BUFFER = np.zeros(2)
    HEAD = BUFFER[:1]
    REGISTRY[Plate] = "plate"

    def helper():
        return 1

    @functools.cache
    def cached():
        return SCALE

    @contextlib.contextmanager
    def scale():
        yield SCALE

    def even(n):
        return n == 0 or odd(n - 1)

    def odd(n):
        return n != 0 and even(n - 1)

    def remember(value):
        global LAST
        LAST = value

    def probe(token, default=MISSING, table=TABLE):
        import physics, settings

        HEAD[0] = 7
        remember(3)
        with LOCK, scale() as inside:
            found = [BUFFER[0], physics.LAST, inside]
        HEAD[0] = 0
        return found + [
            UNIT is physics.Unit.KM, isinstance(PLATE, physics.Plate), REGISTRY[physics.Plate],
            token is MISSING, default is MISSING, table is settings.TABLE, TABLE["g"],
            SCALE, helper(), cached.__wrapped__(), Plate(2).area, PLATE.scaled, even(4),
            pickle.loads(pickle.dumps(probe)) is probe, os.environ.get("NOT_SET"),
        ]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a module beside an imagined script, which is all that workers are told about."""

    def write(name, text):
        (file := tmp_path / f"{name}.py").parent.mkdir(exist_ok=True)
        file.write_text(textwrap.dedent(text), "utf-8")
        importlib.invalidate_caches()
        return file

    def mine():
        items = list(sys.modules.items())
        return {n: m for n, m in items if str(tmp_path) in str(getattr(m, "__spec__", None))}

    loaded = own_modules.loaded
    monkeypatch.setattr(
        own_modules,
        "loaded",
        lambda: {n: m for n, m in loaded().items() if m.__file__.startswith(str(tmp_path))},
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    for name in mine():
        del sys.modules[name]


@pytest.fixture
def physics(write):
    write("settings", "TABLE = {'g': 9.8}\nREGISTRY = {}")
    write("physics", PHYSICS)
    return importlib.import_module("physics")


def in_a_worker(function):
    """With no guard process, which would take time to start and which test_runs.py covers."""
    workers = Workers(lambda _: function(), 1, None)
    with mock.patch.object(processes, "guard"), closing(workers):
        return dict(workers.run({0: None}))[0]


def assert_serial(function):
    assert in_a_worker(function) == function()


@pytest.mark.filterwarnings("error")
def test_each_class_and_global_exists_once(physics):
    probe, token = physics.probe, physics.MISSING
    assert_serial(lambda: probe(token))


@pytest.mark.filterwarnings("error")
def test_changes_since_the_import_travel(physics):
    before = physics.probe(None)
    physics.UNIT, physics.SCALE = physics.Unit.KM, 2
    physics.TABLE["g"] = 1.6
    physics.Base.factor = 3
    physics.PLATE.size = 5
    physics.helper = lambda: physics.SCALE + 10
    assert sum(a != b for a, b in zip(before, physics.probe(None), strict=True)) == 8
    assert_serial(lambda: (physics.probe(physics.MISSING), physics.cached()))


ALIASES = """
    import numpy as np

    class Grid:
        def __init__(self):
            self.size, self.padded = 1, np.zeros(6).reshape(2, 3)
            self.inside = self.padded[:, 1]

    CONFIG, GRID, HOOKS = {"solver": {"k": 1}}, Grid(), []
    SOLVER = {"grid": GRID}
    GRID.solver = SOLVER

    def read():
        return [CONFIG["solver"]["k"], GRID.solver["grid"].size, GRID.padded.sum(), HOOKS[0]()]
"""
NOTEBOOK = """
    import functools, aliases, pandas

    solver, K, SCALE = aliases.CONFIG["solver"], 1, 7
    aliases.GRID.size = 3
    aliases.HOOKS.append(lambda: K)

    def closures():
        k = 1
        def write(value):
            nonlocal k
            k = value
        return write, lambda: k

    write, read = closures()

    @functools.cache
    def factorial(n):
        return n * factorial(n - 1) if n else 1

    def model():
        global K
        solver["k"], aliases.GRID.inside[:], K, renamed.iloc[0, 0] = 2, 2, 5, 100
        write(6)
        return [*aliases.read(), read(), globals().get("SCALE", 1), factorial(4), table["a"].sum()]

    table = pandas.DataFrame({"a": [2.0, 4.0]})
    renamed = table.rename(columns=str.upper)
"""


def test_what_is_written_through_one_name_is_read_through_another(write):
    write("aliases", ALIASES)
    notebook = {"__name__": "__main__"}
    exec(textwrap.dedent(NOTEBOOK), notebook)
    assert in_a_worker(notebook["model"]) == notebook["model"]() == [2, 3, 4, 5, 6, 7, 24, 6]


ATTRIBUTES = """
    import collections, functools, math
    import numpy as np

    @functools.lru_cache(3)
    def grid():
        return 1

    class Lazy(functools.cached_property):
        pass

    class Line:
        @functools.cached_property
        def slope(self):
            return grid.scale

        @Lazy
        def offset(self):
            return self.times.scale

        @functools.cache
        def times(self):
            return 1

    class Field(np.ndarray):
        def __array_finalize__(self, other):
            self.scale = getattr(other, "scale", 1)

    class Table(collections.defaultdict):
        scale = 1

    things = [grid, Line.times, functools.cache(math.gamma), np.zeros(2).view(Field), Table(int)]

    def change():
        for thing in things:
            thing.scale = 2
        grid.itself = grid

    def model(line=Line()):
        scales = [getattr(thing, "scale", 1) for thing in things]
        return [*scales, line.slope, line.offset, grid.itself is grid, grid.cache_info().maxsize]
"""


@pytest.mark.filterwarnings("error")
def test_caches_and_attributes_travel_from_a_script_and_from_a_module(write):
    write("attributes", ATTRIBUTES)
    script, module = {"__name__": "__main__"}, importlib.import_module("attributes")
    exec(textwrap.dedent(ATTRIBUTES), script)
    script["change"](), module.change()
    model, expected = script["model"], [2] * 7 + [True, 3]
    assert in_a_worker(lambda: (model(), module.model())) == (expected, expected)
    assert shipping.unpack(shipping.pack(model, "it"))() == expected  # as a thread of Dask does


def test_unpacking_in_the_callers_own_process_replaces_nothing(physics):
    probe, buffer = physics.probe, physics.HEAD
    assert shipping.unpack(shipping.pack(probe, "it")) is physics.probe is probe
    assert physics.HEAD is buffer


def test_the_well_known_settings_of_libraries_travel(write):
    mpmath = pytest.importorskip("mpmath")

    def settings():
        try:
            warnings.warn("diverged", stacklevel=1)
        except UserWarning:
            numbers = str(decimal.Decimal(1) / 3), str(np.ones(1) / 3), float(mpmath.mpf(1) / 3)
            return *numbers, np.geterr()["over"], sys.getrecursionlimit()

    limit = sys.getrecursionlimit()
    with (
        np.errstate(over="raise"),
        np.printoptions(precision=1),
        decimal.localcontext(prec=2),
        mpmath.workprec(2),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "diverged")
        sys.setrecursionlimit(limit + 1)
        try:
            assert in_a_worker(settings) == ("0.33", "[0.3]", 0.375, "raise", limit + 1)
        finally:
            sys.setrecursionlimit(limit)


def test_so_do_the_precisions_of_jax_and_torch(monkeypatch):
    chosen = []
    torch = SimpleNamespace(float32=32, get_default_dtype=lambda: 64)
    torch.set_default_dtype = chosen.append
    jax = SimpleNamespace(config=SimpleNamespace(jax_enable_x64=True))
    monkeypatch.setitem(sys.modules, "torch", torch)
    monkeypatch.setitem(sys.modules, "jax", jax)
    assert [call.args for call in libraries.settings() if call.func == chosen.append] == [(64,)]
    assert libraries.environment() == {"JAX_ENABLE_X64": "1"}


def test_any_other_setting_of_an_installed_library_is_named(write, tmp_path):
    text = "SCALE, OPTIONS, _g, _used = 1, {'mode': 'fast'}, 9.8, False\ndef f(): pass"
    write("installed", text)
    (tmp_path / "installed-1.dist-info").mkdir()
    (tmp_path / "installed-1.dist-info/RECORD").write_text("installed.py,,", "utf-8")
    installed = importlib.import_module("installed")
    installed.SCALE, installed.OPTIONS["mode"], installed._g, installed._used = 2, "fine", 1.6, True
    named = r"SCALE is 2 here and 1 there.*OPTIONS.mode is 'fine'.*_g is 1.6 here and 9.8 there\. "
    with pytest.warns(UserWarning, match=named) as caught:
        in_a_worker(installed.f)
    assert len(caught) == 1


def test_an_edit_counts_only_after_a_reload(physics, write):
    edited = PHYSICS.replace("return 1", "return 50").replace("return SCALE", "return 9 * SCALE")
    write("physics", edited)
    before, old = physics.probe(None), physics.helper
    assert_serial(lambda: (physics.probe(None), physics.cached()))
    importlib.reload(physics)
    assert physics.probe(None) != before
    assert_serial(lambda: (physics.probe(None), old()))


@pytest.mark.parametrize("edit", [("KM = 2", "KM = 3"), ("Base):", "Base):\n        factor = 9")])
def test_an_edit_to_a_class_that_cannot_be_undone_is_refused(physics, write, edit):
    write("physics", PHYSICS.replace(*edit))
    with pytest.raises(RuntimeError, match="not a valid Unit|class physics:Plate .* reload"):
        in_a_worker(lambda: physics.probe(None))


def test_an_import_does_not_reset_the_callers_folder_or_environment(write, monkeypatch, tmp_path):
    monkeypatch.setenv("MODE", "")
    monkeypatch.chdir(tmp_path)
    text = """
        import os
        os.environ["MODE"] = "a"
        os.chdir("..")
        def f(): return os.environ["MODE"], os.getcwd()
    """
    write("eager", text)
    eager = importlib.import_module("eager")
    os.environ["MODE"] = "b"
    assert_serial(eager.f)


def test_modules_that_a_worker_could_not_find(write):
    def from_file(name, file):
        spec = importlib.util.spec_from_file_location(name, file)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    text = "class A:\n    k = 1\ndef f(): return A.k"
    renamed = from_file("renamed", write("far/one", text))
    gone = from_file("gone", file := write("far/two", text))
    file.unlink()
    write("spaced/three", text)
    spaced = importlib.import_module("spaced.three")
    sys.path.pop(0)
    renamed.A.k, gone.A.k, spaced.A.k = 2, 3, 4
    assert in_a_worker(lambda: (renamed.f(), gone.f(), spaced.f())) == (2, 3, 4)


def test_a_module_whose_data_file_is_gone(write):
    data = write("data", "4")
    write("reader", f"K = int(open({str(data)!r}).read())\ndef f(): return K\nclass Late: pass")
    reader = importlib.import_module("reader")
    data.unlink()
    assert in_a_worker(reader.f) == 4
    with pytest.raises(RuntimeError, match="(?s)FileNotFoundError.*does not define Late"):
        in_a_worker(reader.Late)


def test_a_change_is_seen_through_a_module_that_only_the_worker_imports(write):
    write("settings", "K = 1")
    write("late", "from settings import K")
    write("entry", "def model():\n    import late\n    return late.K")
    importlib.import_module("settings").K = 2
    assert in_a_worker(importlib.import_module("entry").model) == 2


def test_a_module_that_the_model_does_not_use_is_left_alone(write):
    write("unused", f"import os\nassert os.getpid() == {os.getpid()}")
    write("used", "import sqlite3\nDATABASE = sqlite3.connect(':memory:')\ndef f(): return 1")
    importlib.import_module("unused")
    assert in_a_worker(importlib.import_module("used").f) == 1


def test_a_global_that_cannot_be_sent_is_named(write):
    text = """
        import sqlite3
        DATABASE, K = sqlite3.connect(":memory:"), 1
        def f(): return DATABASE.execute("select ?", [K]).fetchone()
    """
    write("used", text)
    used = importlib.import_module("used")
    used.K = 2
    with pytest.warns(UserWarning, match=r"used\.DATABASE cannot be sent"):
        assert in_a_worker(used.f) == (2,)


def test_a_module_may_fit_while_it_is_imported(tmp_path):
    text = """
        import eki
        class Line:
            def __call__(self, a): return [2 * a]
        fit = eki.calibrate(Line(), {"a": eki.Prior(1, 1)}, [8.0], 0.01, jobs=1, progress=False)
        print(round(fit.estimate["a"], 3))
    """
    (tmp_path / "analysis.py").write_text(textwrap.dedent(text), "utf-8")
    environment = os.environ | {"PYTHONPATH": str(Path(eki.__file__).parents[1])}
    command = [sys.executable, "-c", "import analysis"]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment).split() == [b"4.0"]


def test_the_moment_of_a_librarys_import_is_no_setting(monkeypatch):
    library = types.ModuleType("a_library")
    library._started, library.SCALE = time.time(), 2.5
    monkeypatch.setitem(sys.modules, "a_library", library)
    assert list(libraries.variables(["a_library"])["a_library"]) == ["a_library.SCALE"]
