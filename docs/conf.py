"""The site's configuration, for Sphinx. `make docs` builds it."""

import importlib.metadata
import inspect
import re
from pathlib import Path

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from myst_parser.parsers.sphinx_ import MystParser
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective, new_document

README = Path(__file__).parent.parent / "README.md"

project = "ghp"
release = importlib.metadata.version("ghp")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "code"  # docstrings mark code as Markdown does
smartquotes = False  # it would turn a --flag into a dash
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "ghp"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False


def _open_with_the_readme(app, page, source):
    if page == "index":
        text = README.read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!https?:|#)", "](../", text).replace("](../docs/", "](")
        source[0] = f"{text}\n{source[0]}"


def _typeset(writer, node):
    """MathML is part of the page, so a reader needs no script and no other host."""
    block = isinstance(node, nodes.math_block)
    try:
        tex = re.sub(r"\\dots\b", r"\\ldots", node.astext().strip())  # docutils lacks this name
        markup = tex2mathml(tex, as_block=block)
    except MathError as error:
        logging.getLogger(__name__).warning("%s in %r", error, node.astext(), location=node)
        raise nodes.SkipNode from None
    writer.body.append(
        f'<div style="overflow: auto hidden; margin: 1em 0">{markup}</div>' if block else markup
    )
    raise nodes.SkipNode


class Markdown(SphinxDirective):
    has_content = True

    def run(self):
        document = new_document(self.env.docname, self.state.document.settings)
        text = re.sub(r"^## (.*)", r"**\1**", "\n".join(self.content), flags=re.M)
        MystParser().parse(text, document)
        return document.children


def _adapt_docstring(app, what, name, item, options, lines):
    """An env's specification is Markdown, and a record explains its fields in comments."""
    if any(line.startswith("## ") for line in lines):
        lines[:] = [".. markdown::", "", *(f"   {line}" for line in lines), ""]
    elif hasattr(item, "__dataclass_fields__") and not any(":ivar" in line for line in lines):
        fields = re.findall(r"^    (\w+): [^#\n]*(?:# (.*))?$", inspect.getsource(item), re.M)
        if any(comment for _, comment in fields):
            lines += ["", *(f":ivar {field}: {comment}" for field, comment in fields), ""]


def setup(app):
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.add_directive("markdown", Markdown)
    app.connect("source-read", _open_with_the_readme)
    app.connect("autodoc-process-docstring", _adapt_docstring, priority=600)
