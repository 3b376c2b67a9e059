"""Assembling the page and writing it."""

from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from parda.formats.store import replace_whole
from parda.report.cycle import CYCLE_SECTIONS, read_cycles
from parda.report.drawing import house_style, png
from parda.report.increments import read_increments
from parda.report.maps import increment_maps
from parda.report.markup import Html, join, note, tag
from parda.report.results import read_results
from parda.report.sections import SECTIONS

# The page runs no script and fetches nothing, and the browser is told to hold it to that.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(folder: Path) -> Path:
    """Write `report.html` in an output folder."""
    with house_style():
        if cycles := read_cycles(folder):
            heading, version = "Cycle report", cycles[-1]["version"]
            sections = [(title, join(build(cycles))) for title, build in CYCLE_SECTIONS]
        else:
            results = read_results(folder)
            heading, version = "Analysis report", results.summary.version
            sections = [(title, join(build(results))) for title, build in SECTIONS]
    text = page(heading, f"{folder.resolve()} · parda {version}", sections)
    # A name that is not valid Unicode must not cost the whole page.
    return replace_whole(folder / "report.html", text.encode(errors="replace"))


def write_picture(folder: Path) -> Path:
    """Write the page's maps of the increments as `increments.png` in an output folder."""
    with house_style():
        return replace_whole(folder / "increments.png", png(increment_maps(read_increments(folder / "increment.nc"))))


def page(title: str, subtitle: str, sections: Iterable[tuple[str, Html]]) -> str:
    """A whole document of the sections that have any content."""
    shown = [(name, name.lower().replace(" ", "-"), content) for name, content in sections if content]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", f"{title} · {subtitle}"),
        tag("style", Html(files("parda.report").joinpath("style.css").read_text(encoding="utf-8"))),
    )
    body = tag(
        "body",
        tag("header", tag("h1", title), note(subtitle)),
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor, _ in shown)),
        tag("main", *(tag("section", tag("h2", name), content, id=anchor) for name, anchor, content in shown)),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"
