"""The public surface, the layers, and what the package asks of its installation."""

import ast
import importlib
import importlib.metadata
import inspect
import pkgutil
import re
import sys
import tomllib
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from types import SimpleNamespace
from typing import get_type_hints

import numpy as np
import pytest
from launch import ROOT, mpirun

import eigcluster as ec
from eigcluster import _requirements
from eigcluster._parallel import runtime

PACKAGE = ROOT / "eigcluster"
PUBLIC = {
    "eigcluster": """BoxPML Circle ConvergenceWarning Domain Ellipse EllipticProblem FormProblem
        InputError Interval Nearest NonlinearProblem Options RadialPML Result Sweep adapt fibers
        filters gap hausdorff load plugins solve sweep""",
    "eigcluster.fibers": """AntiResonant Bragg Graded Holey StepIndex Waveguide from_gmsh
        fused_silica germania_doped_silica load silicon silicon_nitride""",
    "eigcluster.filters": "RationalFilter butterworth cayley ellipse shifted_inverse",
    "eigcluster.plugins": "Discretization SourceProblem",
}
# From the bottom up. A module imports from its own entry, and from the rows before its own.
LAYERS = [
    ["_errors"],
    ["_checks"],
    ["_spectral", "_parallel"],
    ["_domains"],
    ["_problems"],
    ["_discretizations"],
    ["_algorithm"],
    ["_choices", "_output"],
    ["_run", "_gap"],
    ["_solve"],
    ["_sweeps"],
    ["_fibers"],
    ["fibers", "filters", "plugins"],
    ["__init__"],
    ["__main__"],
]


@cache
def imports():
    """Each source file with every dotted name that it imports, inside functions too."""
    found = []
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                start = [node.module] if isinstance(node, ast.ImportFrom) else []
                for alias in node.names:
                    names = ".".join([*start, alias.name]).split(".")
                    found.append((path.relative_to(PACKAGE), names))
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_pinned_and_documented(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert not [item for item in module.__all__ if not getattr(module, item).__doc__]


def surface():
    """A line for each public callable and attribute, without the annotations."""
    bragg = ec.fibers.Bragg
    returned = [get_type_hints(f)["return"] for f in (bragg.modes, bragg.exact_modes)]
    things = [
        getattr(sys.modules[m], name) for m, names in PUBLIC.items() for name in names.split()
    ]
    for thing in things + returned:
        if inspect.ismodule(thing) or thing in (ec.InputError, ec.ConvergenceWarning):
            continue
        made_for_users = thing in (
            *returned,
            ec.Result,
            ec.Sweep,
            ec.Domain,
            ec.plugins.SourceProblem,
        )
        if not made_for_users:
            yield thing.__name__ + call(thing)
        if inspect.isclass(thing):
            for name in sorted({*dir(thing), *getattr(thing, "__dataclass_fields__", ())}):
                member = getattr(thing, name, None)
                is_method = callable(member) and name not in getattr(thing, "__annotations__", ())
                if not name.startswith("_"):
                    yield f"{thing.__name__}.{name}{call(member) if is_method else ''}"


def call(function):
    parameters = inspect.signature(function).parameters.values()
    text = str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))
    return re.sub(r"<function (\w+)[^>]*>", r"\1", re.sub(r"<mpi4py[^>]*>", "COMM_WORLD", text))


def extends(line, released):
    """Whether a line is the released one, but for added keywords that have defaults."""
    (name, _, now), (old_name, _, before) = (
        text.rstrip(")").partition("(") for text in (line, released)
    )
    now, before = now.split(", "), before.split(", ")
    keywords = now[now.index("*") :] if "*" in now else []
    added = [word for word in keywords if word not in before and (word == "*" or "=" in word)]
    return name == old_name and [word for word in now if word not in added] == before


def test_what_was_released_is_still_there():
    lines = list(surface())
    for released in (ROOT / "tests/stored/api.txt").read_text().splitlines():
        assert any(extends(line, released) for line in lines), released


def test_only_a_new_keyword_with_a_default_extends_a_signature():
    assert extends("f(a, *, new=1, b=2)", "f(a, *, b=2)")
    for line in "f(a, new=1, *, b=2)", "f(a, *, new, b=2)", "f(a, *, b=3)", "f(a)":
        assert not extends(line, "f(a, *, b=2)")


def test_there_is_no_other_public_module():
    found = [module.name for module in pkgutil.iter_modules([str(PACKAGE)], "eigcluster.")]
    assert {"eigcluster", *(name for name in found if "._" not in name)} == set(PUBLIC)


def test_imports_point_down_the_layers():
    height = {name: row for row, names in enumerate(LAYERS) for name in names}
    upwards = []
    for path, (top, *rest) in imports():
        if top == "eigcluster":
            source = path.parts[0].removesuffix(".py")
            target = rest[0] if rest and rest[0] in height else "__init__"
            if target != source and height[target] >= height[source]:
                upwards.append(f"{path} imports {'.'.join(rest)}")
    assert not upwards


def test_no_modules_import_each_other_in_a_circle():
    def module(names):
        path = PACKAGE.joinpath(*names)
        return path if path.with_suffix(".py").exists() else path.parent

    graph = defaultdict(set)
    for path, (top, *rest) in imports():
        if top == "eigcluster":
            graph[PACKAGE / path.with_suffix("")].add(module(rest))
    assert len(list(TopologicalSorter(graph).static_order())) > 100


def test_a_stage_of_the_algorithm_imports_no_later_one():
    stages = ["settings", "finding", "estimating", "filtering", "deciding", "refining"]
    for path, (_, *rest) in imports():
        if path.parts[0] == "_algorithm" and path.parts[1] in stages and rest[:1] == ["_algorithm"]:
            assert rest[1] in stages[: stages.index(path.parts[1]) + 1], path


def test_the_declared_dependencies_are_the_imported_ones():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    imported = {name[0] for _, name in imports()} - sys.stdlib_module_names - {"eigcluster"}
    assert {name.removeprefix("fenics-") for name in declared} == imported
    with_dolfinx = {"basix", "ffcx", "ufl"}
    assert set(_requirements.NEEDED) == imported - with_dolfinx - {"matplotlib", "meshio"}
    # Otherwise pip would fetch a second copy into the environment.
    assert all(importlib.metadata.version(name) for name in declared)
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text()


IMPORT = """
import importlib, locale, logging, os, signal, sys, warnings
import basix.ufl, dolfinx.fem.petsc, ffcx.codegeneration.jit, gmsh, matplotlib
import numpy, scipy.integrate, scipy.optimize, scipy.sparse.linalg, threadpoolctl
from petsc4py import PETSc
from slepc4py import SLEPc

def state():
    return {
        "environment": dict(os.environ),
        "files": (os.getcwd(), os.listdir()),
        "gmsh": gmsh.isInitialized(),
        "hooks": (sys.excepthook, warnings.showwarning, sys.getrecursionlimit(), sys.path[:]),
        "locale": locale.setlocale(locale.LC_ALL),
        "logging": (logging.root.level, logging.root.handlers[:], dolfinx.log.get_log_level()),
        "matplotlib": (repr(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules),
        "numpy": (numpy.geterr(), numpy.get_printoptions(), repr(numpy.random.get_state())),
        "petsc": PETSc.Options().getAll(),
        "signals": [signal.getsignal(number) for number in signal.Signals],
        "threads": {p["filepath"]: p["num_threads"] for p in threadpoolctl.threadpool_info()},
        "warnings": warnings.filters[:],
    }

before = state()
os.dup2(1, 2)
for name in sys.argv[1:]:
    importlib.import_module(name)
print("changed:", [name for name, value in state().items() if value != before[name]])
"""


def test_importing_prints_nothing_and_changes_nothing(tmp_path):
    output = mpirun(1, "-c", IMPORT, *PUBLIC, cwd=tmp_path, env={"OMP_NUM_THREADS": "2"})
    assert output == "changed: []\n"


@pytest.mark.parallel
@pytest.mark.parametrize("entry", [ec.solve, ec.adapt])
@pytest.mark.parametrize(
    ("scalar", "packages", "message"),
    [
        (np.float64, ["mumps"], "needs PETSc with complex scalars.*--with-scalar-type=complex"),
        (np.complex128, [], "needs PETSc with MUMPS.*--download-mumps"),
    ],
)
def test_the_wrong_petsc_gets_one_clear_message(monkeypatch, entry, scalar, packages, message):
    problem = ec.EllipticProblem(ec.Domain.polygon([(0, 0), (1, 0), (0, 1)]))
    system = SimpleNamespace(hasExternalPackage=packages.__contains__)
    monkeypatch.setattr(runtime, "PETSc", SimpleNamespace(ScalarType=scalar, Sys=system))
    with pytest.raises(RuntimeError, match=message) as caught:
        entry(problem, ec.Circle(50, 1))
    assert caught.value.__context__ is None
