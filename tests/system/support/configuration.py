"""Builds small configuration files with known line numbers, and checks what --check prints."""

import re
import shutil
from pathlib import Path

from lab import binary
from lab.process import run

PORT = "ports:\n  - device: absent0\n"


def checker(folder):
    """A function that runs --check on a text, as a user with no privilege."""
    # The build may be in a folder that only its owner can enter.
    program = shutil.copy(binary("farlinkd"), folder)
    path = folder / "farlink.yaml"

    def run_check(text):
        path.write_bytes(text.encode(errors="surrogateescape"))
        for file in (path, Path(program)):
            file.chmod(0o755)
        return run(["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", program,
                    "-c", path, "--check"], check=False)

    return run_check


def link(*lines):
    """A file whose first link starts on line 4, with `lines` from line 5 on."""
    return PORT + "links:\n  - name: a\n" + "".join(f"    {line}\n" for line in lines)


def assert_fault(result, line, key, cause):
    assert (result.returncode, result.stdout) == (1, "")
    assert re.fullmatch(rf"farlinkd: error: /\S+/farlink\.yaml:{line}: {re.escape(key)}\b.*"
                        rf"{re.escape(cause)}.*\n", result.stderr)


def assert_valid(result, summary=""):
    assert (result.returncode, result.stderr) == (0, "")
    assert f"valid: {summary}" in result.stdout
