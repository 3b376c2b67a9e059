"""The manual names only pages, headings, source files and packages that exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FOLDERS = [ROOT / name for name in ("parda", "tests", "launch", "ci", "docs")]
SOURCES = [f"/{path.relative_to(ROOT)}" for folder in FOLDERS for path in (folder, *folder.rglob("*"))]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(page):
    """The file and the anchor of each link within the project."""
    targets = [target.partition("#") for target in re.findall(r"\]\(([^)\s:]+)\)", prose(page))]
    return [((page.parent / path).resolve() if path else page.resolve(), anchor) for path, _, anchor in targets]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_in_the_tree(name):
    """Pages leave out the leading folders, and may use a pattern."""
    ending = re.escape("/" + name.rstrip("/")).replace(r"\*", "[^/]*") + "$"
    return any(map(re.compile(ending).search, SOURCES))


@each_page
def test_links_resolve(page):
    broken = [
        (path, anchor) for path, anchor in links(page) if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


@each_page
def test_source_files_exist(page):
    modules = r"\w[\w/*]*\.py\b"
    scripts_and_folders = r"(?<![\w/.-])(?:parda|tests|launch|ci)/[\w/*]*(?:\.\w+)?"
    text = page.read_text(encoding="utf-8")
    named = set(re.findall(f"{modules}|{scripts_and_folders}", text)) - set(re.findall(r"Save this as `(.+?)`", text))
    assert not [name for name in named if not is_in_the_tree(name)]


def test_every_page_can_be_reached_from_the_readme():
    reached, waiting = set(), [PAGES[0].resolve()]
    while waiting:
        reached.add(page := waiting.pop())
        waiting += {path for path, _ in links(page) if path.suffix == ".md" and path.exists()} - reached
    assert reached == {page.resolve() for page in PAGES}


def test_the_layout_lists_every_package():
    layout = prose(ROOT / "docs/extending.md")
    packages = [path.parent.name for path in (ROOT / "parda").glob("*/__init__.py")]
    assert packages and not [name for name in packages if f"`{name}`" not in layout]
