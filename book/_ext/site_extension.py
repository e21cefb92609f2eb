"""The Sphinx extension that fits the site to the chapter kit."""

import os

import site_cells
import site_notebooks
import site_parallel
import site_results
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

from esqlkit.viz.site import ASSETS, SITE_VARIABLE


def configure(app: Sphinx, config: Config) -> None:
    """Serve the explorers' script, and offer the repository's buttons only when it has an address."""
    config.html_static_path.append(str(ASSETS))
    theme = config.html_theme_options
    if theme.get("repository_url"):
        theme.update(use_repository_button=True, use_issues_button=True)
    else:
        theme["launch_buttons"] = {}


def title_folded_proofs(app: Sphinx, doctree: nodes.document) -> None:
    """A folded box opens by its title, and sphinx-proof gives a proof none."""
    for box in doctree.findall(nodes.admonition):
        if {"proof", "dropdown"} <= set(box["classes"]):
            opening = next(box.findall(nodes.Text))
            opening.parent.replace(opening, nodes.Text(opening.removeprefix("Proof.").lstrip()))
            box["ids"] = []  # it is "proof" for all of them, and the toggle finds its box by id
            box.insert(0, nodes.title(text="Proof"))


def keep_punctuation_with_maths(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """A browser may break the line after any formula, and so begin the next with a comma."""
    for formula in list(doctree.findall(nodes.math)):
        parent, after = formula.parent, formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and after.startswith(tuple(",.;:?)")):
            place = parent.index(formula)
            whole = nodes.inline("", "", formula, nodes.Text(after[0]), classes=["unbroken"])
            parent[place : place + 2] = [whole, nodes.Text(after[1:])]


def setup(app: Sphinx) -> dict[str, bool]:
    # The chapters' kernels inherit these.
    os.environ[SITE_VARIABLE] = "1"
    os.environ["TQDM_DISABLE"] = "1"
    for part in (site_cells, site_notebooks, site_parallel, site_results):
        part.setup(app)
    app.connect("config-inited", configure)
    app.connect("doctree-read", title_folded_proofs)
    app.connect("doctree-resolved", keep_punctuation_with_maths)
    app.add_js_file("explorer.js", loading_method="defer")
    app.add_css_file("explorer.css")
    return {"parallel_read_safe": True, "parallel_write_safe": True}
