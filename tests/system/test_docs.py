"""The tests that the manual cites exist."""

import re
from pathlib import Path

HERE = Path(__file__).parent


def test_conformance_names_only_tests_that_exist():
    text = (HERE.parents[1] / "docs" / "conformance.md").read_text()
    cited = re.findall(r"`([a-z_]+): ([a-z0-9_]+)`", text)
    assert len(cited) > 30
    assert [(file, test) for file, test in cited
            if f"def test_{test}(" not in (HERE / f"test_{file}.py").read_text()] == []
