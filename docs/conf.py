"""Settings of the site, which `./dev docs` builds with Sphinx. It needs no network."""

import re
from pathlib import Path

import jumpfilter

ROOT = Path(__file__).resolve().parent.parent

project = "jumpfilter"
release = jumpfilter.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_use_ivar = True  # so that a field and its entry under Attributes do not clash
napoleon_use_rtype = False

html_theme = "furo"
html_title = "jumpfilter"
html_show_copyright = False
html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]


def link_within_the_site(text):
    """Two files that the pages link to lie outside docs/, and the site shows them elsewhere."""
    text = re.sub(
        r"\]\((\.\./)?examples/data/README\.md\)", "](/gallery.md#sources-of-the-data)", text
    )
    return text.replace("](../README.md)", "](/index.md)")


def read_page(app, name, source):
    text = source[0]
    if name == "gallery":
        heading = "## Sources of the data\n\n"
        app.env.note_dependency(credits := ROOT / "examples/data/README.md")
        text = text[: text.index(heading)] + heading + credits.read_text(encoding="utf-8")
    elif name == "index":
        app.env.note_dependency(readme := ROOT / "README.md")
        front = readme.read_text(encoding="utf-8")
        front = re.sub(r"\]\((?!http|examples/data/|#)", "](../", front).replace("](../docs/", "](")
        text = front + "\n" + text
    source[0] = link_within_the_site(text)


def setup(app):
    app.connect("source-read", read_page)
