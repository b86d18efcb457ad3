"""The manual's examples and links work."""

import re
from pathlib import Path

import pytest

from facade.demo import legacy_server
from tests.support.answers import assert_status, media_type_of
from tests.support.facades import facade_client
from tests.support.pictures import decode

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
OPERATORS = [README, *sorted(ROOT.glob("docs/*.md"))]
PAGES = [
    *OPERATORS,
    ROOT / "SECURITY.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/internals/*.md")),
]
EXAMPLES = [path for page in PAGES for path in re.findall(r"(?m)^GET (/\S*)$", page.read_text())]


def path_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def demo():
    with legacy_server() as wms, facade_client({"backends": {"demo": {"wms": wms}}}) as client:
        yield client


def test_there_are_examples():
    assert len(EXAMPLES) > 30


@pytest.mark.parametrize("path", EXAMPLES)
def test_an_example_works_against_the_demo(demo, path):
    response = demo.get(path)
    assert_status(response, 200)
    if media_type_of(response).startswith("image/"):
        assert len(decode(response).convert("RGBA").getcolors(1 << 24)) > 1
    if "/info?" in path:
        assert response.json["features"]


@pytest.mark.parametrize("page", PAGES, ids=path_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)(?:#([\w-]+))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", linked.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_each_page():
    readme = README.read_text()
    assert [path for path in map(path_of, PAGES[1:]) if f"({path})" not in readme] == []


def test_the_operators_pages_have_at_most_25_000_words():
    """As `wc -w` counts them. How things work inside belongs in docs/internals/."""
    words = {path_of(page): len(page.read_text().split()) for page in OPERATORS}
    assert sum(words.values()) <= 25_000, words


@pytest.mark.parametrize("page", PAGES, ids=path_of)
def test_each_module_that_is_named_exists(page):
    named = re.findall(r"(?<![\w/])(\w+/[\w/]+\.py)\b", page.read_text())
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "facade" / n).exists())] == []
