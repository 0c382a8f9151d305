"""The manual cites tests that exist, and names every counter."""

import re
from pathlib import Path

from support.rig import on_one_setup

HERE = Path(__file__).parent


def test_conformance_names_only_tests_that_exist():
    text = (HERE.parents[1] / "docs" / "conformance.md").read_text()
    cited = re.findall(r"`([a-z_]+): ([a-z0-9_]+)`", text)
    assert len(cited) > 30
    assert [(file, test) for file, test in cited
            if f"def test_{test}(" not in (HERE / f"test_{file}.py").read_text()] == []


def test_every_link_in_the_manual_leads_to_a_page_and_a_heading():
    def anchors(page):
        titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}

    root, broken = HERE.parents[1], []
    for page in (root / "README.md", *root.glob("docs/*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or anchor and anchor not in anchors(target):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def names_in(value):
    if isinstance(value, list):
        return {name for each in value for name in names_in(each)}
    return {*value, *names_in(list(value.values()))} if isinstance(value, dict) else set()


@on_one_setup
def test_monitoring_names_every_counter(rig):
    text = (HERE.parents[1] / "docs" / "monitoring.md").read_text()
    names = names_in([rig.stats(), rig.link().stats()])
    assert {name for name in names if f"`{name}`" not in text and "within_" not in name} == set()
