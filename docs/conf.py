"""Sphinx's settings. Build with `./lab docs`, which first gathers the pages into one folder (see sitegen/build.py)."""

from pathlib import Path

from jmgtlab.version import __version__
from sitegen.gallery import SCRIPTS
from sitegen.staging import GALLERY

project = "jmgtlab"
release = __version__
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx_gallery.gen_gallery", "sitegen.extension"]
exclude_patterns = [SCRIPTS, "examples", "downloads", f"{GALLERY}/*.ipynb"]
nitpicky = True
default_role = "literal"
# Curled quotes would not work when pasted into a case file, nor dashes in a flag.
smartquotes = False
highlight_language = "python"
toc_object_entries_show_parents = "hide"

myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 4
# The lessons have run before Sphinx reads them, and the notebooks are shown without outputs.
nb_execution_mode = "off"
nb_merge_streams = True
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"

# MathJax's menu would load more scripts.
mathjax3_config = {"options": {"enableMenu": False}}
mathjax2_config = {"showMathMenu": False, "messageStyle": "none", "tex2jax": {"processClass": "math"}}

sphinx_gallery_conf = {
    "examples_dirs": SCRIPTS,
    "gallery_dirs": GALLERY,
    "filename_pattern": r"\.py$",
    "within_subsection_order": "sitegen.gallery.HeaderOrder",
    "only_warn_on_example_error": True,  # which fails the build too, once all the scripts have run
    "reset_modules": ("matplotlib",),
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "remove_config_comments": True,
    "show_signature": False,
}

html_theme = "furo"
html_title = f"jmgtlab {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False
# A page that is opened as a file may not read others, to quote from them.
html_show_search_summary = False
html_search_scorer = str(Path(__file__).parent / "sitegen" / "search_scorer.js")
