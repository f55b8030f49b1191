"""The manual as a site that needs no network. `make docs` builds it from the repository's root."""

import inspect
import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import holojax as hj
from holojax.physics.parameters import PARAMETERS, TOPICS

CONTENTS = {
    "Start": ["docs/tour", "docs/matlab", "docs/gallery"],
    "Tasks": [
        "docs/problems",
        "docs/variables",
        "docs/hardware",
        "docs/wideband",
        "docs/channels",
        "docs/campaigns",
        "docs/gradients",
        "docs/machines",
        "docs/extending",
    ],
    "Notebooks": ["notebooks/*"],
    "Explanations": [
        "docs/model",
        "docs/solvers",
        "docs/algorithms",
        "docs/bound",
        "docs/reproduction",
        "docs/performance",
    ],
    "Look up": ["docs/reference", "docs/glossary", "docs/upgrading", "docs/development"],
}
MEMBERS = {
    "Problem": "batch_shape, sizes, select, replace",
    "Scenario": ", ".join(
        name
        for name in dir(hj.Scenario)
        if name[0] != "_" and name != "settle" and name not in PARAMETERS
    ),
    "Solution": "select, save, to_xarray, to_dataframe",
    "Status": "message",
    "Method": "design",
    "Link": "channels",
    "Response": "weight",
    "Surface": "settings, transfer",
}
"""The public methods and properties. A class's fields are in its own docstring."""

project, release = "holojax", hj.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]
default_role = "code"
highlight_language = "text"
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_custom_sections = [(title, "params_style") for title in ("Attributes", *TOPICS)]
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_title = f"holojax {release}"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_search_summary = False  # a page opened from disk may not fetch the summaries
html_copy_source = html_show_copyright = False


def entry(name):
    """The directive that documents one public name."""
    module, _, short = f"holojax.{name}".rpartition(".")
    thing = getattr(getattr(hj, name.split(".")[0]) if "." in name else hj, short)
    text = f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(thing):
        return f"{text}.. autofunction:: {short}\n"
    shown = {"Scenario": "(**fields)", "Status": "()"}.get(name, "")
    members = f"   :members: {MEMBERS[name]}\n" if name in MEMBERS else ""
    return f"{text}.. autoclass:: {short}{shown}\n{members}"


def entries(match):
    """`<!-- api: solve plot.* -->` stands for those names' docstrings."""
    names = []
    for word in match[1].split():
        module = word.removesuffix(".*")
        names += [word] if module == word else [f"{module}.{n}" for n in vars(hj)[module].__all__]
    return "```{eval-rst}\n" + "\n".join(map(entry, names)) + "```"


def script(match):
    """A git host shows a link to a script of the gallery, and the site shows the script."""
    text = Path(__file__).parent.parent.joinpath(match[1]).read_text("utf-8")
    return f"This is `{match[1]}`.\n\n```python\n{text}```"


def fill_page(app, page, source):
    source[0] = re.sub(r"<!-- api: (.*?) -->", entries, source[0])
    source[0] = re.sub(r"The script is \[`(gallery/\w+\.py)`\]\(.*?\)\.", script, source[0])
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            lines = "\n".join(pages)
            source[0] += (
                f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{lines}\n```\n"
            )


def add_defaults(app, what, name, thing, options, lines):
    """Give each field of `Scenario` its flag and its default, from the field's declaration."""
    if thing is hj.Scenario:
        for i, line in enumerate(lines):
            found = re.fullmatch(r"    (\w+)(?: \[(.*?)\])?: (.*)", line)
            if found and found[1] in PARAMETERS:
                field, unit, meaning = found.groups()
                unit, default = (
                    f" Unit: {unit}." if unit else "",
                    PARAMETERS[field].written or "none",
                )
                lines[i] = f"    {field}: {meaning}{unit} Default: `{default}`."


def typeset(app, what, name, thing, options, lines):
    """Docstrings write |y|, h_k and FILE:NAME plainly, which reStructuredText would misread."""
    block = None
    for i, line in enumerate(lines):
        indent = len(line) - len(line.lstrip())
        if line.lstrip().startswith((".. math::", ">>>")):
            block = indent
        elif line.strip() and block is not None and indent <= block and not lines[i - 1].strip():
            block = None
        if block is None:
            parts = re.split(r"(`[^`]*`|^\s*[*\w]+:(?= ))", line)
            parts[::2] = [
                re.sub(
                    r"(?<![a-z_]{2})(?<=\S)_(?:\{(.*?)\}|([A-Za-z0-9]+))",
                    lambda m: rf"\ :sub:`{m[1] or m[2]}`\ ",
                    re.sub(r"(\||(?<=FILE):)", r"\\\1", part),
                )
                for part in parts[::2]
            ]
            lines[i] = "".join(parts)


def formula(writer, node):
    """MathML, which browsers draw without a script or a web font."""
    block = isinstance(node, nodes.math_block)
    for latex in node.astext().strip().split("\n\n"):
        markup = convert(latex, display="block" if block else "inline")
        markup = re.sub("<mi>(log|ln)</mi>", r'<mo lspace="0.17em" rspace="0.1em">\1</mo>', markup)
        if "\\" in markup:
            logging.getLogger(__name__).warning("unknown command in %s", latex, location=node)
        writer.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def write_index(app, error):
    target = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">'
    Path(app.outdir, "index.html").write_text(f"<!doctype html>{target}\n", "utf-8")


def setup(app):
    app.add_html_math_renderer("mathml", (formula, None), (formula, None))
    app.connect("source-read", fill_page)
    app.connect("autodoc-process-docstring", add_defaults, priority=100)
    app.connect("autodoc-process-docstring", typeset, priority=200)  # before napoleon
    app.connect("build-finished", write_index)
