"""The manual as a site, which launch/manual builds. The pages are plain Markdown, and index.md gives their order."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

DOCS = Path(__file__).parent

project = html_title = "parda"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # they would turn an option's two hyphens into a dash
highlight_language = "text"
html_theme = "furo"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"


def add_contents(app, name, source):
    """Each section of index.md is one of the sidebar. The pages of a folder come under the page of its name."""
    trees = {}
    if name == "index":
        unlisted = sorted(page.stem for page in DOCS.glob("*.md") if page.stem != name)
        for caption, text in re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", source[0], flags=re.MULTILINE):
            trees[caption] = [page for page in dict.fromkeys(re.findall(r"\(([\w-]+)\.md\)", text)) if page in unlisted]
            unlisted = [page for page in unlisted if page not in trees[caption]]
        strays = [page for page in DOCS.glob("*/**/*.md") if not page.parent.with_suffix(".md").exists()]
        trees["More"] = unlisted + sorted(str(page.relative_to(DOCS)) for page in strays)
    else:
        trees[""] = sorted(f"/{name}/{page.stem}" for page in (DOCS / name).glob("*.md"))
    for caption, pages in trees.items():
        if pages:
            options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
            source[0] += "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def mathml(display):
    """Browsers draw MathML themselves, so the site fetches nothing."""

    def visit(writer, node):
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
    app.add_html_math_renderer("mathml", mathml("inline"), mathml("block"))
