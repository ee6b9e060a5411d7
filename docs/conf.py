"""Sphinx's settings. The source folder is the repository, so a link works here and on the site."""

import sys
from pathlib import Path

import bayeskrig

sys.path.insert(0, str(Path(__file__).parents[1]))

project = "bayeskrig"
release = bayeskrig.__version__
root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/**",
    "notebooks/README.md",
    "notebooks/*.ipynb",
    "bayeskrig/datasets/CREDITS.md",
    "benchmarks/data/README.md",
]
exclude_patterns = [".*", "build"]

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx_copybutton", "tools.website"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# The notebooks are stored with their outputs.
nb_execution_mode = "off"
# Quotes and dashes in prose are often a string or a flag to type.
smartquotes = False

default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "bayeskrig"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"
