"""The manual's configuration. Building it and reading it need no network."""

import logging
import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import cavlock

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "extensions"))

# A tutorial writes beside itself, so a fresh copy of it is run.
shutil.rmtree(HERE / "generated", ignore_errors=True)
shutil.copytree(HERE / "tutorials", HERE / "generated/scripts")
# Finesse writes a settings file when it starts. Keep that out of the home folder.
os.environ["XDG_CONFIG_HOME"] = str(HERE / "generated/config")
logging.getLogger("finesse").setLevel(logging.WARNING)

project = "cavlock"
release = cavlock.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "equations",
    "public_api",
    "quick_start",
    "reference_tables",
    "tutorial_claims",
]
exclude_patterns = [
    "_build",
    "tutorials",
    "generated/*.md",
    "generated/quickstart/baseline",
    "generated/scripts/*.rst",
    "generated/tutorials/index.rst",
    "**/sg_execution_times.rst",
]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of an option into a dash

default_role = "py:obj"
autodoc_default_options = {"members": True, "undoc-members": True, "exclude-members": "model_config"}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_param = False
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "generated/scripts",
    "gallery_dirs": "generated/tutorials",
    # Without Finesse, its tutorial is shown but not run.
    "filename_pattern": r"\.py$" if find_spec("finesse") else r"(?<!from_finesse)\.py$",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "write_computation_times": False,
}

html_theme = "furo"
html_title = f"cavlock {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "equations"
html_copy_source = False
html_show_copyright = False
