"""How `make docs` renders the manual. The site must work from files, with no network."""

import re
import sys
from importlib import metadata
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging
from sphinx.util.fileutil import copy_asset_file

del sys.argv[1:]  # The reference imports PETSc, which would take Sphinx's flags for its own.

project = "fem-mfg"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "literal"  # Docstrings mark code as Markdown does.
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False
html_domain_indices = False
html_show_search_summary = False  # It fetches each page, which a browser refuses for files.


def add_navigation(app, name, source):
    """Make the sidebar of the lists in index.md, which so stays plain Markdown."""
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            pages = re.findall(r"^- \[(.+?)\]\((\S+?)\.(?:md|rst)\)", section, re.M)
            entries = "".join(f"{title} <{page}>\n" for title, page in pages)
            caption = section.partition("\n")[0]
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}```\n"


def typeset(writer, node):
    """Write an equation as MathML, which a browser draws with no script."""
    block = isinstance(node, nodes.math_block)
    try:
        mathml = LatexToMathML().convert_with_local_state(node.astext(), displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("%s", error, location=node)
    else:
        writer.body.append(f'<div class="equation">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def link_pictures(app, page):
    """Let a click open a picture at its full size."""
    for image in list(page.findall(nodes.image)):
        link = nodes.reference(refuri=f"_images/{Path(image['uri']).name}")
        image.parent.replace(image, link)
        link += image


def add_math_font(app):
    """Few systems have a font for MathML, and ziamath carries STIX Two."""
    font = metadata.distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    static = Path(app.outdir, "_static")
    static.mkdir(parents=True, exist_ok=True)
    copy_asset_file(font, static)


def list_keys(app, what, name, table, options, signature, returns):
    """Give a table of a scenario its keys for a signature, without those of pydantic's making."""
    if what == "class" and hasattr(table, "model_fields"):
        keys = [
            key if field.is_required() else f"{key}={_default(field)}"
            for key, field in table.model_fields.items()
        ]
        return f"(*, {', '.join(keys)})", None


def _default(field):
    value = field.get_default(call_default_factory=True)
    if hasattr(type(value), "model_fields"):
        return "{}"
    return repr(getattr(value, "text", value))  # An expression shows as it is typed.


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", add_navigation)
    app.connect("builder-inited", add_math_font)
    app.connect("autodoc-process-signature", list_keys)
    app.connect("doctree-read", link_pictures)
