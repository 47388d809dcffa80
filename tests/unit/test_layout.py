"""Imports point one way and form no circle, private names stay private, and packages small."""

import ast
import graphlib
import importlib.util

import pytest
from projects import ROOT

# A room may import from itself and from those before it. `eki/__init__.py` is the front door.
ROOMS = [
    "eki",
    "eki.problems",
    "eki_toolbox",
    "eki_toolbox.data",
    "eki_toolbox.stepping",
    "eki_toolbox.extensions",
    "eki_toolbox.calibration",
    "eki_replication.experiments.engine",
    "eki_replication",
    "eki_replication.command",
]
# The aims for the last two are 7,000 and 6,000 lines. Until they are met, neither may grow.
CEILINGS = {"eki": 2200, "eki_toolbox": 7974, "eki_replication": 7470}
SOURCES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): file.read_text("utf-8")
    for file in [*ROOT.glob("eki*/**/*.py"), *ROOT.glob("benchmarks/**/*.py")]
}
NAMEDTUPLE = {"_asdict", "_fields", "_make", "_replace", "_exit"}  # public, like os._exit


def imports(module, sources):
    """The project's modules that this one imports, inside functions too."""
    for node in ast.walk(ast.parse(sources[module])):
        pairs = []
        if isinstance(node, ast.Import):
            pairs = [(alias.name, "") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            origin = importlib.util.resolve_name(relative, module.rpartition(".")[0])
            pairs = [(origin, alias.name) for alias in node.names]
        for origin, name in pairs:
            options = f"{origin}.{name}", f"{origin}.{name}.__init__", origin, f"{origin}.__init__"
            yield from [option for option in options if option in sources][:1]


def room(module):
    inside = [name for name in ROOMS if module.startswith(f"{name}.")]
    return ROOMS.index(max(inside, key=len)) if inside else len(ROOMS)


def private_reads(text):
    def private(name):
        return name.startswith("_") and not name.endswith("__") and name not in NAMEDTUPLE

    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Attribute) and private(node.attr):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                yield ast.unparse(node)
        elif isinstance(node, ast.ImportFrom):
            yield from filter(private, (alias.name for alias in node.names))


def faults(sources):
    graph = {module: set(imports(module, sources)) for module in sources} | {"eki.__init__": set()}
    found = [f"{a} imports {b}" for a in graph for b in graph[a] if room(b) > room(a)]
    found += [f"{m} reads {name}" for m in sources for name in private_reads(sources[m])]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append(f"a circle: {error.args[1]}")
    return found


def test_the_layout_holds():
    assert faults(SOURCES) == []


@pytest.mark.parametrize(
    "line, fault",
    [
        ("def f():\n    from eki import algorithm", "a circle"),
        (
            "from eki_toolbox.calibration.priors import Prior",
            "imports eki_toolbox.calibration.priors",
        ),
        ("from eki.linalg import _WORST_CONDITION", "reads _WORST_CONDITION"),
        ("self.inversion._records", "reads self.inversion._records"),
    ],
)
def test_each_kind_of_fault_is_found(line, fault):
    assert fault in str(faults(SOURCES | {"eki.noise": f"{SOURCES['eki.noise']}\n{line}"}))


@pytest.mark.parametrize("package", CEILINGS)
def test_a_package_is_under_its_ceiling(package):
    files = [file for file in (ROOT / package).rglob("*") if file.suffix in (".py", ".js")]
    assert sum(file.read_bytes().count(b"\n") for file in files) <= CEILINGS[package]
