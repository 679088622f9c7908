"""Sphinx's settings for the manual. `make docs` builds it, with no network."""

import importlib
from collections import Counter
from itertools import groupby

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref

from kstage.bench.text import FULL_DIGITS, figure, span
from kstage.instances.library.public import public_table

PACKAGES = [
    importlib.import_module(f"kstage.{layer}")
    for layer in ("instances", "solvers", "frameworks", "bench")
]
PUBLIC = {name: f"{package.__name__}.{name}" for package in PACKAGES for name in package.__all__}
API_PAGE = "reference/api"
PUBLIC_PAGE = "benchmarks/public"

project = "kstage"
author = "The kstage developers"
release = PACKAGES[0].__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
]
templates_path = ["_templates"]
myst_heading_anchors = 4  # so that page.md#heading works as it does in the repository

default_role = "py:obj"  # `Name` in a docstring links to that name
autodoc_inherit_docstrings = False  # a subclass links to its base instead
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
autosummary_ignore_module_all = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
viewcode_follow_imported_members = True

# The templates name the bases of the classes that derive from a public one.
members = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
classes = {member for member in members.values() if isinstance(member, type)}
autosummary_context = {"derived": sorted(c.__name__ for c in classes if c.__base__ in classes)}

# `Check` and `check` would be one file where the file system ignores case.
spellings = Counter(name.lower() for name in PUBLIC)
autosummary_filename_map = {
    path: f"{path}-class"
    for name, path in PUBLIC.items()
    if name[0].isupper() and spellings[name.lower()] > 1
}

html_theme = "furo"
html_title = f"kstage {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False


def link_public_names(app, doctree):
    """Link `Name` in a page to its docstring. Functions are often commands too, so only the
    page on the API links them."""
    page = app.env.docname
    if page.startswith("reference/generated/"):
        return
    for code in list(doctree.findall(nodes.literal)):
        name = code.astext()
        in_text = isinstance(code.parent, nodes.paragraph)
        if in_text and name in PUBLIC and (name[0].isupper() or page == API_PAGE):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": PUBLIC[name]}
            code.replace_self(pending_xref("", code.deepcopy(), refdoc=page, **target))


def resolve_public_name(app, env, node, content):
    """Let a docstring of one package name what another exports."""
    path = PUBLIC.get(node["reftarget"])
    if path is None or node["refdomain"] != "py":
        return None
    python = env.get_domain("py")
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", path, node, content)


def append_public_values(app, page, source):
    """End the page on the public sets with the whole record, in one table for each graph."""
    if page != PUBLIC_PAGE:
        return
    for graph, values in groupby(public_table().values, lambda value: value.graph):
        source[0] += f"\n```{{rubric}} {graph}\n```\n\n"
        source[0] += "| file | Z\\* | gap | s | confirmed by |\n| --- | --- | --- | --- | --- |\n"
        for value in values:
            optimum = figure(value.upper_bound, FULL_DIGITS)
            if not value.proved:
                optimum = span(value.lower_bound, value.upper_bound, FULL_DIGITS)
            gap = "" if value.proved else f"{100 * value.gap:.2g}%"
            how = f"none: {value.not_confirmed}" if value.not_confirmed else "certificate"
            source[0] += f"| {value.name} | {optimum} | {gap} | {value.seconds:.1f} | {how} |\n"


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", append_public_values)
    app.connect("doctree-read", link_public_names)
    app.connect("missing-reference", resolve_public_name)
