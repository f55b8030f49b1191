"""The notebooks at a small size, and every Python example in the docs and the docstrings."""

import dataclasses
import doctest
import inspect
import re
import shlex

import jax
import nbclient
import nbformat
import pytest

import holojax as hj
from holojax.cli import main, options
from holojax.io.readers import fields
from holojax.io.readers.study_file import read_study
from holojax.model.solution import VARIABLES
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXPLAINED = ["solve", "evaluate", "upper_bound", "simulate", "sweep", "read_channels"]
EXPLAINED += ["Problem", "Scenario", "Joint", "Admm", "Slsqp"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.examples
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebook(path, monkeypatch, tmp_path):
    monkeypatch.setenv("HOLOJAX_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel shows its figures inline
    monkeypatch.delenv("JAX_NUMPY_RANK_PROMOTION")
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.examples
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_examples(page, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_rank_promotion("allow"):
        exec("\n".join(blocks(page, "python")), {})
    shown = capsys.readouterr().out
    assert shown and "nan" not in shown


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_commands_study_files_and_links_are_valid(page, tmp_path):
    for line in "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if "holojax" in words[:2] and words[0] != "cd":
            args = main._parser().parse_args(options.mend(words[words.index("holojax") + 1 :]))
            if args.command not in ("reproduce", "check"):
                values = options.scenario_values(args)
                flags = {w.split("=")[0][2:].replace("-", "_") for w in words if w[:2] == "--"}
                assert set(values) == flags & set(fields.FIELDS)
                hj.Scenario(**fields.resolve(values))
    for text in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(text, "utf-8")
        assert read_study(tmp_path / "study.toml")["vary"]
    for link in re.findall(r"\]\(((?!http)[^)#]+)[^)]*\)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.examples
def test_docstring_examples(monkeypatch, tmp_path):
    """They share one process, and so their compiled programs."""
    monkeypatch.chdir(tmp_path)
    for name in [
        *EXPLAINED,
        "Objective",
        "Tabulated",
        "Surface",
        "Network",
        "Variable",
        "Link",
        "PerDraw",
    ]:
        text = inspect.getdoc(getattr(hj, name))
        examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
        failed, tried = doctest.DocTestRunner(verbose=False).run(examples)
        assert tried and not failed, name


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    listed = " ".join(re.findall(r"<!-- api: (.*?) -->", reference)).split()
    modules = {"algorithms": "algorithms.*", "plot": "plot.*"}
    assert sorted(listed) == sorted(modules.get(name, name) for name in hj.__all__)
    things = [getattr(m, name) for m in (hj, hj.algorithms, hj.plot) for name in m.__all__]
    methods = [name for name in dir(hj.Scenario) if name[0] != "_"]
    things += [getattr(hj.Scenario, name) for name in methods if name not in vars(hj.Scenario())]
    assert [thing for thing in things if not thing.__doc__] == []


@pytest.mark.parametrize("name", [*EXPLAINED, "Socp", "Solution", "Evaluation", "Trial"])
def test_a_docstring_describes_every_argument_or_field(name):
    thing = getattr(hj, name)
    is_record = dataclasses.is_dataclass(thing)
    fields = [f.name for f in dataclasses.fields(thing)] if is_record else None
    described = re.findall(r"^ +\**(\w+)(?: \[.*?\])?: ", thing.__doc__, re.M)
    assert sorted(described) == sorted(fields or inspect.signature(thing).parameters)


def test_the_docs_list_every_stored_variable():
    sweeps = (ROOT / "docs" / "campaigns.md").read_text("utf-8")
    assert [name for name in VARIABLES if f"`{name}`" not in sweeps] == []
