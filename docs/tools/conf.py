"""Sphinx's settings. ``assemble.py`` has put the pages in ``build/docs/source``."""

from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import gause_bayes

project = "gause-bayes"
release = gause_bayes.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

exclude_patterns = ["files"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"

nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 1800
nb_execution_raise_on_error = True
nb_merge_streams = True
nb_ipywidgets_js: dict[str, Any] = {}
# Sentences that quote a lesson's results are made by its code.
nb_render_markdown_format = "myst"

add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = html_use_index = html_domain_indices = False
html_theme_options = {"header_links_before_dropdown": 6}
html_sidebars: dict[str, list[str]] = {page: [] for page in ("start", "warnings", "validation")}
html_math_renderer = "mathml"


def _write_math(writer: Any, node: nodes.Element) -> None:
    """As MathML, so that the site needs no network."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
