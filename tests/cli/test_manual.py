import re

import pytest

from support.reference import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors_in(page):
    headings = re.findall(r"(?m)^#+ (.+)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_in(target), f"{path}#{anchor}"


def test_every_test_that_the_part_11_page_cites_exists():
    cited = set(re.findall(r"`(test_\w+)`", (ROOT / "docs" / "part-11.md").read_text()))
    sources = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert len(cited) > 20
    assert cited - set(re.findall(r"def (test_\w+)", sources)) == set()


def test_the_alerts_page_lists_every_topic():
    sources = "".join(path.read_text() for path in (ROOT / "shared").rglob("*.py"))
    raised = set(re.findall(r'Notice\(\s*"(\w+)"', sources))
    first_column = "".join(re.findall(r"(?m)^\|[^|]+", (ROOT / "docs" / "alerts.md").read_text()))
    assert len(raised) > 20
    assert raised - set(re.findall(r"`(\w+)`", first_column)) == set()
