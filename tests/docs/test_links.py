"""Links between the README, the manual's pages and the files that they name."""

import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.support.paths import DOCS, ROOT

README = ROOT / "README.md"
PAGES = sorted(DOCS.rglob("*.md"))


def prose_of(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors_of(page):
    """As GitHub makes them: a heading in lower case without punctuation, and numbered if it repeats."""
    headings = re.findall(r"(?m)^#+ (.+)", prose_of(page))
    slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{slug}-{repeats}" if (repeats := slugs[:place].count(slug)) else slug for place, slug in enumerate(slugs)}


def relative_links(prose):
    """The targets of links and pictures. Code such as `table[0](x)` is neither."""
    targets = re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose))
    return [target for target in targets if not urlsplit(target).scheme]


def file_of(link, page):
    path = unquote(urlsplit(link).path)
    return (page.parent / path).resolve() if path else page


def resolves(link, page):
    file, anchor = file_of(link, page), urlsplit(link).fragment
    return file.exists() and file.is_relative_to(ROOT) and (not anchor or anchor in anchors_of(file))


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_link_anchor_and_picture_resolves(page):
    assert [link for link in relative_links(prose_of(page)) if not resolves(link, page)] == []


def test_the_readmes_index_has_every_page():
    _, index = prose_of(README).split("\n## Documentation\n")
    listed = {file_of(link, README) for link in relative_links(index)}
    assert [page.name for page in PAGES if page not in listed] == []


def test_a_missing_file_anchor_or_picture_is_found():
    prose = "[a](api.md#event) [b](api.md#evnt) [c](#limits) ![d](none.svg) [`e`](../Makefile) [f](https://example.com)"
    broken = [link for link in relative_links(prose) if not resolves(link, DOCS / "alerts.md")]
    assert broken == ["api.md#evnt", "#limits", "none.svg"]
