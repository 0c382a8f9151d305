"""The manual cites tests that exist, has working links, and names every counter."""

import re
from pathlib import Path

import pytest
from lab import binary
from lab.process import run

from support.testbed import on_one_setup

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def test_conformance_names_only_tests_that_exist():
    text = (ROOT / "docs" / "conformance.md").read_text()
    cited = re.findall(r"`([a-z_]+): ([a-z0-9_]+)`", text)
    assert len(cited) > 30
    assert [(file, test) for file, test in cited
            if f"def test_{test}(" not in (HERE / f"test_{file}.py").read_text()] == []


def prose(page):
    """The page without its code blocks, in which a # starts a comment and not a heading."""
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def links(page):
    """The path and the anchor of each link and image. Either may be empty."""
    return re.findall(r"\]\((?!https?://)([^)#]*)#?([^)]*)\)", prose(page))


def broken_links(pages, root):
    """The links that lead out of the root folder, to no file, or to no heading."""
    broken = []
    for page in pages:
        for path, anchor in links(page):
            target = (page.parent / path if path else page).resolve()
            if (not target.is_relative_to(root.resolve()) or not target.exists()
                    or anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    return broken


def test_every_link_in_the_manual_leads_to_a_page_and_a_heading():
    assert broken_links(PAGES, ROOT) == []


def test_the_readme_links_to_every_page():
    linked = {ROOT / path for path, _ in links(ROOT / "README.md")}
    assert set(ROOT.glob("docs/*.md")) - linked == set()


@pytest.fixture
def installed(tmp_path):
    """The DESTDIR of a `make install` with the Debian package's prefix."""
    run(["make", "-C", ROOT, "-o", "all", "install", f"BUILD={binary('farlinkd').parent}",
         f"DESTDIR={tmp_path}", "PREFIX=/usr"])
    return tmp_path


def test_every_link_also_works_in_the_installed_manual(installed):
    pages = [installed / "usr/share/doc/farlink" / page.name for page in PAGES]
    assert [len(links(page)) for page in pages] == [len(links(page)) for page in PAGES]
    assert broken_links(pages, installed) == []


def test_the_pages_that_man_pages_and_examples_name_are_installed(installed):
    share = installed / "usr/share"
    named = {name for path in (*share.glob("man/*/*"), *share.glob("farlink/*"))
             for name in re.findall(r"[\w/]+\.md\b", path.read_text())}
    assert "configuration.md" in named
    assert {name for name in named if not (share / "doc/farlink" / name).is_file()} == set()


def names_in(value):
    if isinstance(value, list):
        return {name for each in value for name in names_in(each)}
    return {*value, *names_in(list(value.values()))} if isinstance(value, dict) else set()


@on_one_setup
def test_monitoring_names_every_counter(testbed):
    text = (ROOT / "docs" / "monitoring.md").read_text()
    names = names_in([testbed.stats(), testbed.link().stats()])
    assert {name for name in names if f"`{name}`" not in text and "within_" not in name} == set()


def test_the_contributors_pages_name_only_files_that_exist():
    root = Path(__file__).parents[2]
    text = "".join((root / "docs" / page).read_text()
                   for page in ("architecture.md", "contributing.md"))
    cited = set(re.findall(r"`([\w.]+/[\w./-]*)`", text))
    assert len(cited) > 60
    assert [path for path in sorted(cited)
            if not any((root / top / path).exists() for top in ("", "lib", "src/farlinkd"))] == []
