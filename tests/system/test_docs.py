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


def names_in(value):
    if isinstance(value, list):
        return {name for each in value for name in names_in(each)}
    return {*value, *names_in(list(value.values()))} if isinstance(value, dict) else set()


@on_one_setup
def test_monitoring_names_every_counter(rig):
    text = (HERE.parents[1] / "docs" / "monitoring.md").read_text()
    names = names_in([rig.stats(), rig.link().stats()])
    assert {name for name in names if f"`{name}`" not in text and "within_" not in name} == set()
