"""Everything that the docs point to exists, and so does every page that the source points to."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE, DOCS = ROOT / "sonarmix", ROOT / "docs"
PAGES = [
    *(ROOT / folder / "README.md" for folder in ("", "calibration", "sample_frames")),
    *sorted(DOCS.rglob("*.md")),
]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    return re.findall(r'(?:\]\(|<img src=")(?!https?:)([^)"]+)', prose(page))


def anchors(page):
    """Return the anchors that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, start):
    """Return whether a link, from a page or a folder, names a file and a heading that exist."""
    name, _, anchor = link.partition("#")
    target = (start if start.is_dir() else start.parent) / name if name else start
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page
def test_every_link_leads_to_a_file_and_heading(page):
    assert [link for link in links(page) if not leads_somewhere(link, page)] == []


@each_page
def test_every_source_file_and_benchmark_that_a_page_names_exists(page):
    text = page.read_text("utf-8")
    files = re.findall(r"[\w/]+\.(?:py|sql|npz)\b", text)
    modules = [name.replace(".", "/") for name in re.findall(r"python -m (benchmarks[\w.]+)", text)]
    missing = [name for name in files if not any((start / name).exists() for start in (ROOT, PACKAGE, page.parent))]
    missing += [name for name in modules if not ((ROOT / f"{name}.py").exists() or (ROOT / name).is_dir())]
    assert missing == []


def test_every_term_of_the_glossary_has_a_module_that_exists():
    rows = re.findall(r"^\| (?!Term )(.+?) \|.*\|(.+)\|$", prose(DOCS / "glossary.md"), re.MULTILINE)
    assert len(rows) > 50
    for term, where in rows:
        modules = re.findall(r"`(.+?)`", where)
        assert modules, term
        assert all((PACKAGE / name).exists() or (ROOT / name).exists() for name in modules), term


def test_the_layout_lists_what_the_package_holds():
    layout = prose(DOCS / "development.md").split("## Layout")[1].split("\n## ")[0]
    first_column = " ".join(re.findall(r"^\| (`.+?) \|", layout, re.MULTILINE))
    present = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")} - {"__init__.py", "__main__.py"}
    assert set(re.findall(r"`([\w.]+)/?`", first_column)) == present


def test_the_index_lists_every_page():
    listed = {DOCS / link.partition("#")[0] for link in links(DOCS / "README.md")}
    assert set(DOCS.rglob("*.md")) - listed == {DOCS / "README.md"}


def test_every_page_that_the_source_names_exists():
    sources = [
        path
        for folder in ("sonarmix", "benchmarks", "calibration", "tests")
        for path in (ROOT / folder).rglob("*")
        # What a past release wrote is kept as it was.
        if path.suffix in (".py", ".html", ".js", ".toml", ".sql") and "released" not in path.relative_to(ROOT).parts
    ]
    named = {
        (path.relative_to(ROOT).as_posix(), link)
        for path in sources
        for link in re.findall(r"docs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))
    }
    assert named
    assert {(source, link) for source, link in named if not leads_somewhere(link, ROOT)} == set()
