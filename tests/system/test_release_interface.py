"""Every name in a release's interface still works. New names are welcome. See release/README.md."""

import pytest
from lab import Lab, binary
from lab.process import run

from release import RELEASES
from release.interface import Interface
from release.scenario import Scenario


def each_file(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths, f"no release has {pattern}"
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parts[-3]}-{path.stem}")


@pytest.fixture(scope="module")
def interface():
    with Lab() as lab:
        return Interface(Scenario(lab))


@each_file("interface/*.txt")
def test_no_released_name_has_gone(interface, path):
    released = set(path.read_text().splitlines())
    assert released
    gone = sorted(released - interface.names[path.stem])
    assert not gone, "\n".join(["these have gone:", *gone, *interface.refusals])


def complaints(path):
    """What --check logs. An unknown key is an error there, and an unknown column a remark."""
    result = run([binary("farlinkd"), "-c", path, "--check"], check=False)
    assert result.returncode == 0 or result.stderr
    return result.stderr


def complaints_about_table(folder, header, row):
    (folder / "links.csv").write_text(f"{header}\n{row}\n")
    (folder / "farlink.yaml").write_text("ports: [{device: absent0}]\nlinks-file: links.csv\n")
    return complaints(folder / "farlink.yaml")


@each_file("config/*.yaml")
def test_every_released_key_and_column_is_accepted(path):
    assert complaints(path) == ""


@each_file("config/column-aliases.txt")
def test_every_released_alias_of_a_column_is_accepted(path, tmp_path):
    for column, alias in map(str.split, path.read_text().splitlines()):
        header = ",".join(alias if each == column else each
                          for each in ("vlan", "name", "addresses"))
        assert complaints_about_table(tmp_path, header, "20,lab,10.0.20.1/24") == "", alias


def test_an_unknown_key_or_column_draws_a_complaint(tmp_path):
    """The two tests above rely on this."""
    assert "colour" in complaints_about_table(tmp_path, "vlan,name,colour", "20,lab,red")
    (tmp_path / "farlink.yaml").write_text("ports: [{device: absent0, colour: red}]\n")
    assert "colour" in complaints(tmp_path / "farlink.yaml")
