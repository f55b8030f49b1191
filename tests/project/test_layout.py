"""The shape of the code: which way imports point, and what stays private."""

import ast
import graphlib
import inspect
import typing

import jaxtyping
import numpy as np
import pytest

import holojax as hj
from tests.support.paths import ROOT
from tests.support.reference import KEY, sample

TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.glob("holojax/**/*.py")
}
LAYERS = [
    ["runtime"],
    ["kernels", "text"],
    ["io.storage"],
    ["model"],
    ["physics", "solvers.formulation"],
    ["io.readers", "solvers.method"],
    ["io.sweeps", "solvers.joint", "solvers.alternating", "solvers.slsqp"],
    ["plot", "solvers"],
    ["solvers.bound"],
    ["solvers.alternating.steps"],
    ["algorithms"],
    ["studies"],
    ["cli"],
    ["__init__", "__main__", "io.__init__"],
]
"""A part imports from itself and from earlier rows."""


def imports(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("holojax"):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names = (whole, f"{whole}.__init__", node.module)
                yield next((n for n in names if n in TREES), node.module), alias.name


def part(module):
    rows = [(len(p), p, row) for row, parts in enumerate(LAYERS) for p in parts]
    found = [r for r in rows if f"{module}.".startswith(f"holojax.{r[1]}.")]
    return max(found)[1:]


def test_imports_point_one_way():
    for module in TREES:
        for target, _ in imports(module):
            (here, row), (there, its_row) = part(module), part(target)
            assert here == there or its_row < row, f"{module} imports {target}"
            apart = {here.split(".")[0], there.split(".")[0]}
            assert apart not in ({"solvers", "physics"}, {"solvers", "io"}), module


def test_the_tests_mirror_the_source_and_share_only_their_support():
    folders = {path.parent.name for path in ROOT.glob("tests/**/test_*.py")}
    assert folders - {"project"} <= {path.name for path in (ROOT / "holojax").iterdir()}
    for path in ROOT.glob("tests/**/*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        sources = {n.module for n in nodes if isinstance(n, ast.ImportFrom)}
        assert all(s.startswith("tests.support") for s in sources if s.startswith("tests")), path


def test_no_import_circle():
    graph = {module: {target for target, _ in imports(module)} for module in TREES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(TREES)


@pytest.mark.parametrize("module", TREES)
def test_private_names_stay_in_their_module(module):
    nodes = list(ast.walk(TREES[module]))
    attributes = [n for n in nodes if isinstance(n, ast.Attribute)]
    own = {n.name for n in nodes if isinstance(n, ast.FunctionDef)} | {"_replace", "_asdict"}
    own |= {n.attr for n in attributes if isinstance(n.ctx, ast.Store)}
    used = {n.attr for n in attributes} | {name for _, name in imports(module)}
    assert {name for name in used - own if name[0] == "_" and name[1] != "_"} == set()


def test_shapes_in_annotations_are_true():
    scenario = hj.Scenario(id_users=3, eh_users=1)
    problem = sample(None, id_users=3, eh_users=1)
    design = (problem, np.ones((6, 4), complex), np.ones(25))
    calls = [
        (hj.algorithms.wmmse_update, design),
        (hj.algorithms.harvest_minorants, design),
        (hj.algorithms.lemma1, (np.eye(2), np.ones(2), np.eye(2), np.zeros(2), np.array(1.0))),
        (hj.holographic_pattern, (problem.h_id, problem.feed)),
        (scenario.steering, (np.ones((7, 2)),)),
        (scenario.channels, (KEY, scenario.user_positions(KEY))),
        (scenario.feed_matrix, ()),
    ]
    for function, arguments in calls:
        hints = typing.get_type_hints(function)
        named = inspect.signature(function).bind(*arguments).arguments
        result, kind = function(*arguments), hints["return"]
        results = (
            zip(result, typing.get_args(kind), strict=True)
            if isinstance(result, tuple)
            else [(result, kind)]
        )
        with jaxtyping.jaxtyped("context"):
            for value, hint in [*((v, hints[name]) for name, v in named.items()), *results]:
                assert isinstance(value, typing.get_args(hint) or hint), (function, hint)
    got = hj.evaluate(*design)
    with jaxtyping.jaxtyped("context"):
        hints = typing.get_type_hints(hj.Evaluation)
        assert all(
            isinstance(getattr(got, name), hint)
            for name, hint in hints.items()
            if hint is not typing.Any
        )
