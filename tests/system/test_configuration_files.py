"""Tests configuration files in the forms that editors, spreadsheets and IPAM tools write."""

import re
from pathlib import Path

import pytest
from lab import binary
from lab.process import run

from support.configuration import PORT, assert_fault, assert_valid, link
from support.testbed import admin

TEXT = link("vlan: 5", "zone: Büro 1.example.com", "browse: {b: [A]}", "addresses: [10.0.5.1/24]",
            "host-zone: buero-1.example.com")


def as_text(data):
    return data.decode(errors="surrogateescape")


@pytest.mark.parametrize("data", [
    TEXT.encode("utf-8-sig"), TEXT.encode("utf-16"), TEXT.encode("utf-16-be"),
    TEXT.replace("\n", "\r\n").encode(), TEXT.replace("\n", "\r\n").encode("utf-16"),
    TEXT.replace("ports", "Ports").replace("vlan", "VLAN").encode(), TEXT.rstrip().encode(),
], ids=["BOM", "UTF-16", "no mark", "CRLF", "both", "case", "no end"])
def test_every_form_loads_alike(check, data):
    assert_valid(check(as_text(data)), "1 port, 1 link, 3 zones")


@pytest.mark.parametrize("data, line, cause", [
    (TEXT.encode("cp1252"), 6, "code page"),
    (TEXT.replace("    vlan", "\tvlan").encode(), 5, "tab"),
    (TEXT.replace(".1/24", ".0/24").encode(), 8, "stands for the whole subnet"),
    (TEXT.replace("zone", "zoen").encode(), 6, "did you mean zone?"),
    (TEXT.replace("[A]", "[aa]").encode("utf-16"), 7, "did you mean a?"),
    (f"{TEXT}    VLAN: 6\n".encode(), 10, "twice"),
    (f"{TEXT}sever: {{}}\n".encode(), 10, "did you mean server?"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_what_cannot_load_is_named_with_its_line(check, data, line, cause):
    result = check(as_text(data))
    assert result.returncode == 1
    assert re.search(rf"farlink\.yaml:{line}\b.*{re.escape(cause)}", result.stderr)


TABLES = {
    "plain": b"vlan,name,zone\n20,v20,B\xc3\xbcro 1.example.com\n21,v21,\n",
    "spreadsheet": '\ufeffVLANs;;\r\n;;\r\n"Name";VLAN ID;ZONE;Notes\r\n\r\nv20; 20 ;'
                   '"Büro 1.example.com";"a;b ""c""\r\nd"\r\n;;;\r\nv21;21\r\n'.encode(),
    "tabs": "VID\tName\tZone\n20\tv20\tBüro 1.example.com\n21\tv21\t".encode("utf-16"),
    "titles": 'Export of "North"\n"a","b"\nVLAN;Name;Zone\n# old; gone\n20;v20;Büro 1.example.com\n'
              "21;v21".encode(),
    "IPAM": "ID,VID,Name,Status,Zone\n7,20,v20,Active,Büro 1.example.com\n8,21,v21,,\n".encode(),
}


def test_every_form_of_table_gives_the_same_links(own_testbed):
    table = own_testbed.lab.path / "links.csv"
    table.write_bytes(b"vlan,name\n30,v30\n")
    settings = {"links": None, "links-file": "../links.csv"}
    testbed = own_testbed.start(settings)
    for data in TABLES.values():
        table.write_bytes(data)
        assert "reloaded" in testbed.reload(settings)
        assert [(each["name"], each["vlan"], each["zone"])
                for each in admin(testbed.daemon, "links")["links"]] == [
            ("v20", 20, "Büro 1.example.com"), ("v21", 21, "v21.home.arpa")]


@pytest.mark.parametrize("data, line, cause", [
    (b"name,zone\na,b.example.com\n", 1, "is a header"),
    (b"title\n\nvlan,name\n", 3, "no row below"),
    (b"vlan,name\n\n5,a\n5,b\n", 4, "duplicate VLAN"),
    (b"vlan,name\n5,a\n5000,b\n", 3, "4094"),
    (b"vlan,name\n,a\n", 2, "has no VLAN"),
    (b"vlan,name\n5,a,b\n", 2, "put quotes"),
    (b'vlan,name\n5,"a\n6,b\n', 2, "quote"),
    (b"vlan,vid,name\n5,5,a\n", 1, "both give vlan"),
    (b"vlan,name\n5,B\xfcro\n", 2, "code page"),
    (b"vlan;name;address\n5;a;10.0.5.0/24\n", 2, "stands for the whole subnet"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_fault_in_the_table_has_the_tables_line(check, lab, data, line, cause):
    (lab.path / "links.csv").write_bytes(data)
    result = check(PORT + "links-file: links.csv\n")
    assert result.returncode == 1
    assert re.search(rf"links\.csv:{line}\b.*{re.escape(cause)}", result.stderr)


def test_the_example_table_adds_to_the_files_own_links(lab):
    path = lab.path / "farlink.yaml"
    path.write_text(link("vlan: 5") + f"links-file: {Path(__file__).parents[2]}/conf/links.csv\n")
    assert "13 links" in run([binary("farlinkd"), "--check", "-c", path]).stdout


def test_the_http_settings_are_checked(check):
    assert_fault(check(PORT + "server: {http: 'localhost:80'}\n"), 3, "server.http", "ADDRESS@PORT")
    assert "list others in server.http-allow" in check(PORT + "server: {http: 0.0.0.0}\n").stderr
