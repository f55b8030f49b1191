"""The notebooks at a small size, and every Python example in the README and the docs."""

import dataclasses
import inspect
import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest

import holojax as hj
from holojax.cli import main, options
from holojax.io.readers import fields
from holojax.io.readers.study_file import read_study
from holojax.model.solution import VARIABLES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.examples
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebook(path, monkeypatch, tmp_path):
    monkeypatch.setenv("HOLOJAX_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel shows its figures inline
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.examples
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_examples(page, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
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


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = [*hj.__all__, *hj.algorithms.__all__, *hj.plot.__all__, *vars(hj.Scenario())]
    names += [name for name in vars(hj.Scenario) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", reference)] == []


def test_the_reference_shows_keyword_only_arguments_as_such():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name, shown in re.findall(r"`(\w+)\(([^`]*)\)`", reference):
        if callable(function := getattr(hj, name, None) or getattr(hj.Scenario, name, None)):
            before = re.findall(r"(?:^|, )(\w+)", shown.split("*")[0])
            parameters = inspect.signature(function).parameters
            assert all(parameters[p].kind != inspect.Parameter.KEYWORD_ONLY for p in before), name


def test_the_docs_list_every_result_field():
    reference, sweeps = (
        (ROOT / "docs" / f"{n}.md").read_text("utf-8") for n in ("reference", "campaigns")
    )
    row = re.search(r"^\| `Solution` \|.*", reference, re.M)[0]
    assert re.findall(r"`([a-z_]+)`", row) == [f.name for f in dataclasses.fields(hj.Solution)]
    assert [name for name in VARIABLES if f"`{name}`" not in sweeps] == []
