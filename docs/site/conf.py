"""Sphinx's settings."""

import repjax

project, release = "repjax", repjax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme, html_title = "furo", f"repjax {release}"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3

default_role = "code"  # docstrings quote names as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the shapes in words
toc_object_entries_show_parents = "hide"
napoleon_attr_annotations = False  # as for arguments
napoleon_use_ivar, napoleon_use_param = True, False  # several names may share one entry
