"""Tests scripts/check-includes, which `make lint` runs, on small trees of made-up files."""

import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "check-includes"
# Each file, and the name that it includes.
SOUND_TREE = {
    "lib/base/util.h": "stdint.h",
    "lib/link/id.h": "base/util.h",
    "lib/mdns/names.h": "link/id.h",
    "lib/mdns/cache/cache.h": "mdns/names.h",
    "lib/srp/host.h": "mdns/cache/cache.h",
    "src/farlinkctl/show.h": "srp/host.h",
    "src/farlinkd/store/database.h": "srp/host.h",
    "src/farlinkd/link/links.h": "link/id.h",
    "src/farlinkd/srp/worker.h": "store/database.h",
    "src/farlinkd/control/control.h": "srp/worker.h",
    "src/farlinkd/control/internal.h": "control/control.h",
    "src/farlinkd/control/queries.h": "control/internal.h",
    "src/farlinkd/stream/stream.h": "control/control.h",
    "src/farlinkd/reload.h": "stream/stream.h",
    "tests/fuzz/fuzz.c": "reload.h",
}


def check(root, files):
    for name, included in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f'#pragma once\n#include "{included}"\n')
    result = subprocess.run([SCRIPT, root], capture_output=True, text=True)
    return result.returncode, result.stdout.splitlines()


def test_includes_that_point_downward_pass(tmp_path):
    assert check(tmp_path, SOUND_TREE) == (0, [])


@pytest.mark.parametrize("source, included, fault", [
    ("lib/base/log.c", "link/id.h", "not below lib/base"),
    ("lib/base/log.c", "../link/id.h", "not below lib/base"),
    ("lib/mdns/names.c", "mdns/cache/cache.h", "not below lib/mdns"),
    ("lib/srp/host.c", "srp/worker.h", "not below lib/srp"),
    ("src/farlinkd/store/keys.c", "link/links.h", "not below src/farlinkd/store"),
    ("src/farlinkd/config/live.c", "store/database.h", "not below src/farlinkd/config"),
    ("src/farlinkd/control/control.c", "stream/stream.h", "not below src/farlinkd/control"),
    ("src/farlinkd/admin/changes.c", "reload.h", "not below src/farlinkd/admin"),
    ("src/farlinkd/main.c", "farlinkctl/show.h", "private to src/farlinkctl"),
    ("src/farlinkd/stream/tcp.c", "control/internal.h", "private to src/farlinkd/control"),
    ("src/farlinkd/stream/tcp.c", "control/queries.h", "private to src/farlinkd/control"),
    ("tests/fuzz/fuzz_dso.c", "control/internal.h", "private to src/farlinkd/control"),
    ("lib/extra/extra.c", "base/util.h", "lib/extra is not in the ORDER"),
])
def test_a_fault_is_reported_with_its_file(tmp_path, source, included, fault):
    status, [line] = check(tmp_path, {**SOUND_TREE, source: included})
    assert status == 1 and line.startswith(f"{source}:") and fault in line


def test_a_tree_with_no_sources_fails(tmp_path):
    assert check(tmp_path, {}) == (1, ["no sources in lib/ or src/"])
