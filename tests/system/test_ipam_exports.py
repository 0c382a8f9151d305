"""Tests links files in the shapes that NetBox and phpIPAM export, and `link-defaults` for them."""

import re

import pytest

from support.configuration import PORT, assert_valid
from support.testbed import admin, module_testbed

testbed = module_testbed()

PHPIPAM = "Name,Number,Domain,Description\nOffice,21,default,VLAN\nLab,22,default,\n"
NETBOX_PREFIXES = """Prefix,Status,Children,VRF,Site,VLAN,Description
10.8.0.0/16,Container,3,,North,,All
10.8.21.0/24,Active,0,,North,Office (21),Wired
2001:db8:21::/64,Active,0,,North,Office (21),Wired
10.8.22.0/24,Active,0,,North,Lab (22),
"""
NETBOX_VLANS = """VID,Name,Site,Group,Prefixes,Status
21,Office,North,Core,"10.8.21.0/24,2001:db8:21::/64",Active
22,Lab,North,Core,10.8.22.0/24,Active
"""
SHAPES = {
    "phpIPAM": PHPIPAM, "prefixes": NETBOX_PREFIXES, "vlans": NETBOX_VLANS,
    "number first": "VLAN\n21 (Office)\n—\n22 (Lab)\n",
    "spreadsheet": "Tag;Name\n21.0;Office\nVLAN 22;Lab\n",
}
BY_NAME = {"zone": "{name}.example.com", "host-zone": "{slug}.hosts.example.com"}


def load(testbed, table, defaults=None, **settings):
    """Reloads with a table, and returns each link's details by VLAN."""
    (testbed.lab.path / "links.csv").write_text(table)
    reply = testbed.reload({"links": None, "link-defaults": defaults or BY_NAME,
                            "links-file": {"path": "../links.csv", **settings}})
    assert "reloaded" in reply, reply
    return {each["vlan"]: each for each in admin(testbed.daemon, "links")["links"]}


def column(links, key):
    return {vlan: each[key] for vlan, each in links.items()}


def addresses(link):
    return [each for each in link["addresses"] if not each.startswith(("169.254.", "fe80:"))]


def browse_domains(testbed, reverse_name):
    reply = testbed.udp().ask(f"b._dns-sd._udp.{reverse_name}", "PTR")
    return [str(record) for rrset in reply.answer for record in rrset]


@pytest.fixture
def check_table(check, lab):
    def run_check(table, defaults="{}", settings=None):
        (lab.path / "links.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        file = f"{{path: links.csv, {settings}}}" if settings else "links.csv"
        return check(f"{PORT}links-file: {file}\nlink-defaults: {defaults}\n")
    return run_check


@pytest.mark.parametrize("table", SHAPES.values(), ids=SHAPES)
def test_every_shape_gives_the_same_links(testbed, table):
    assert column(load(testbed, table), "zone") == {21: "Office.example.com", 22: "Lab.example.com"}
    links = load(testbed, table, {"zone": "v{vlan}.example.com"})
    assert column(links, "zone") == {21: "v21.example.com", 22: "v22.example.com"}
    assert column(links, "name") == {21: "Office", 22: "Lab"}


def test_skipped_and_merged_rows_are_counted(check_table):
    result = check_table(NETBOX_PREFIXES)
    assert "2 links, 2 zones" in result.stdout
    assert "skipped 1 row with no VLAN, the first on line 2" in result.stderr
    assert "merged 1 row" in result.stderr
    assert "warning" not in result.stderr + check_table(NETBOX_VLANS).stderr


def test_rows_for_one_vlan_add_up(testbed):
    links = load(testbed, "vlan,name,address,rate\n21,a,10.8.21.1/24,\n"
                          "021,A,10.8.21.1/24 10.9.21.1/24,7\n21,,,7\n")
    assert (links[21]["name"], links[21]["rate"]) == ("a", 7)
    assert addresses(links[21]) == ["10.8.21.1/24", "10.9.21.1/24"]


def test_rows_that_disagree_are_both_named(check_table):
    result = check_table("vlan,name,clients\n5,a,10.0.0.0/8\n6,b,\n5,a,0.0.0.0/0\n")
    assert result.returncode == 1
    assert re.search(r'csv:4: .*clients is "10.0.0.0/8" on line 2 and "0.0.0.0/0"', result.stderr)


def test_vlans_with_one_name_get_their_numbers_in_any_order(testbed):
    rows = ["21,Print", "22,Print", "23,print", "24,Print-21"]
    for ordered in (rows, rows[::-1]):
        links = load(testbed, "\n".join(["vid,name", *ordered]))
        names = {21: "Print-21-2", 22: "Print-22", 23: "print-23", 24: "Print-21"}
        assert column(links, "name") == names
        assert column(links, "zone") == {vlan: f"{names[vlan]}.example.com" for vlan in names}


def test_keep_names_holds_a_name_when_a_later_export_repeats_it(testbed, check_table):
    table = "vid,name\n21,Print\n22,Print\n"
    assert "keep-names" in check_table(table).stderr
    assert_valid(check_table(table, settings="keep-names: 22"))
    links = load(testbed, table, **{"keep-names": [22]})
    assert column(links, "zone") == {21: "Print-21.example.com", 22: "Print.example.com"}
    assert links[22]["host_zone"] == "print.hosts.example.com"


def test_a_name_stays_within_one_label_and_has_a_safe_form(testbed):
    slugs = {"St. Anne's Hall": "st-annes-hall", "Große Aula (Süd)": "grosse-aula-sud",
             "会議室": "vlan23", "a_b": "a-b-24", "A b": "a-b-25", "x\\046y": "x-046y",
             "{slug}": "slug", "ü" * 40: "u" * 31}
    links = load(testbed, "vid,name\n" + "".join(f"{i},{n}\n" for i, n in enumerate(slugs, 21)))
    assert [each["host_zone"] for each in links.values()] == [
        f"{slug}.hosts.example.com" for slug in slugs.values()]
    assert links[21]["zone"] == "St\\. Anne's Hall.example.com"
    assert links[26]["zone"] == "x\\\\046y.example.com"
    assert links[28]["name"] == "ü" * 31


def test_a_shared_slug_draws_a_warning_where_it_names_a_zone(check_table):
    table = "vid,name\n5,a_b\n6,A b\n"
    defaults = "{zone: '{slug}.example.com'}"
    assert re.findall(r"the slug a-b, so .* is (\S+);", check_table(table, defaults).stderr) == [
        "a-b-5", "a-b-6"]
    assert_valid(check_table(table, defaults, "keep-names: [5]"))
    assert_valid(check_table(table, "{zone: 'v{vlan}.example.com'}"))


@pytest.mark.parametrize("row, cause", [("Total,11", "total"), ("#REF!,7", "error #REF!")])
def test_a_row_that_a_spreadsheet_made_draws_a_warning(check_table, row, cause):
    result = check_table(f"Name,Number\na,5\nb,6\n{row}\n")
    assert result.returncode == 0
    assert re.fullmatch(rf"farlinkd: warning: \S+csv:4: .*{cause}.*\n", result.stderr)


def test_long_names_are_cut_and_stay_distinct(testbed):
    table = f"vid,name\n21,{'a' * 70}x\n22,{'a' * 70}y\n23,{'b' * 60}x\n24,{'b' * 60}y\n"
    links = load(testbed, table, {"zone": "Hall {name}.example.com"})
    assert links[21]["name"] == "a" * 60 + "-21"
    assert column(links, "zone") == {vlan: f"Hall {letter * 55}-{vlan}.example.com"
                                     for vlan, letter in zip(range(21, 25), "aabb")}


def test_each_link_gets_its_own_value_of_a_list_with_a_name(testbed):
    load(testbed, NETBOX_VLANS, {"browse": {"b": ["{slug}.example.org"]}}, prefixes=True)
    assert browse_domains(testbed, "0.21.8.10.in-addr.arpa") == ["office.example.org."]
    assert browse_domains(testbed, "0.22.8.10.in-addr.arpa") == ["lab.example.org."]


def test_a_status_draws_a_warning_or_leaves_the_row_out(check_table):
    table = "vid,name,status\n5,a,Active\n6,a,Deprecated\n7,c,reserved\n"
    result = check_table(table)
    assert "3 links" in result.stdout
    assert re.findall(r"warning: \S+csv:(\d).*skip-status", result.stderr) == ["3", "4"]
    result = check_table(table, settings="skip-status: [deprecated, Reserved]")
    assert "1 link," in result.stdout
    assert "left out 2 rows" in result.stderr and "warning" not in result.stderr
    assert "every row" in check_table(
        table, settings="skip-status: [active, deprecated, reserved]").stderr


@pytest.mark.parametrize("table", [NETBOX_PREFIXES, NETBOX_VLANS], ids=["prefixes", "vlans"])
def test_prefixes_give_subnets_and_addresses(testbed, table):
    defaults = {**BY_NAME, "browse": {"b": ["{name}"]}}
    assert addresses(load(testbed, table, defaults, prefixes=True)[21]) == []
    ipv6 = ".".join(reversed("20010db80021".ljust(32, "0"))) + ".ip6.arpa"
    for subnet in ("0.21.8.10.in-addr.arpa", ipv6):
        assert browse_domains(testbed, subnet) == ["Office.example.com."]
    links = load(testbed, table, {**defaults, "host-number": 5})
    assert addresses(links[21]) == ["10.8.21.5/24", "2001:db8:21::5/64"]


def test_only_a_prefix_with_room_and_no_written_address_gets_a_host(testbed):
    links = load(testbed, "vlan,name,subnet,mask,address\n21,a,10.1.0.0,255.255.254.0,\n"
                          "21,a,10.1.0.0,22,\n22,b,10.2.0.0,24,\n23,c,10.3.0.0,16,10.3.0.9/16\n",
                 {"host-number": 255})
    assert [addresses(each) for each in links.values()] == [["10.1.0.255/23"], [], ["10.3.0.9/16"]]


def test_the_longest_of_overlapping_prefixes_gets_the_reverse_zone(testbed, check_table):
    table = ("vlan,name,prefix\n21,wide,10.8.0.0/22\n23,twin,10.8.1.0/24\n22,inner,10.8.1.0/24\n"
             "24,half,10.8.2.128/25\n")
    load(testbed, table, {"browse": {"b": ["{name}"]}}, prefixes=True)
    assert [browse_domains(testbed, f"{base}.8.10.in-addr.arpa")
            for base in ("0.0", "0.1", "128.2")] == [
        ["wide.home.arpa."], ["inner.home.arpa."], ["half.home.arpa."]]
    assert testbed.udp().ask("3.8.10.in-addr.arpa", "SOA").answer
    assert re.findall(r"of link (\w+) overlaps a subnet of inner",
                      check_table(table, settings="prefixes: true").stderr) == ["twin", "wide"]


def test_prefixes_beyond_the_limits_draw_warnings(check_table):
    rows = "".join(f"5,a,10.0.{i}.0/24\n" for i in range(65))
    result = check_table(f"vlan,name,prefix\n{rows}6,b,10.1.0.0/30\n6,b,0.0.0.0/0\n",
                         "{host-number: 5}")
    assert "2 links, 67 zones" in result.stdout
    for warning in ("has none in 10.0.16.0/24", "10.0.64.0/24 is left out", "43 more like",
                    "10.1.0.0/30 is too small for host 5", "0.0.0.0/0 cannot be"):
        assert warning in result.stderr


def test_4000_rows_draw_few_warnings(check_table):
    rows = "".join(f"{vlan},Same,Reserved,10.0.0.0/30\n" for vlan in range(1, 4001))
    result = check_table("vid,name,status,prefix\n" + rows, "{host-number: 5}")
    assert "4000 links" in result.stdout
    assert len(result.stderr.splitlines()) == 4 * (5 + 1)


@pytest.mark.parametrize("table, defaults", [
    ("vlan,name\n5,a\n6,b\n", "{zone: '{site}.example.com'}"),
    ("vlan,name\n5,a\n", "{zone: '{name}.{site}.example.com'}"),
    ("vlan,name\n5,a\n", "{addresses: ['10.{site}.0.1/24']}"),
    (PHPIPAM, "{zone: '{vlan}.{site}.example.com'}"),
])
def test_an_unknown_placeholder_is_named(check_table, table, defaults):
    result = check_table(table, defaults)
    assert result.returncode == 1
    assert re.search(r"error: \S+yaml:4: link-defaults\.\w+: unknown placeholder {site}",
                     result.stderr)


@pytest.mark.parametrize("typo", ["{nmae}", "{slgu}", "{vlna}", "{vlan_id}", "{name|slug}",
                                  "{name.lower}", "{Site Name}"])
def test_a_misspelt_placeholder_is_an_error_although_the_zones_differ(check_table, typo):
    result = check_table("vlan,name\n5,a\n6,b\n", f"{{zone: '{typo}-{{vlan}}.example.com'}}")
    assert result.returncode == 1
    assert f"link-defaults.zone: unknown placeholder {typo};" in result.stderr


def test_a_misspelt_placeholder_is_named_before_other_braces(check_table):
    result = check_table("vlan,name\n5,a\n", "{zone: '{nmae}.{x}.example.com'}")
    assert result.returncode == 1
    assert "unknown placeholder {nmae};" in result.stderr


def test_an_unknown_placeholder_in_a_links_own_value_draws_a_warning(check):
    result = check(f"{PORT}links:\n  - {{name: a, vlan: 5, zone: '{{vlna}}.example.com',\n"
                   "     host-zone: a.example.com}\n")
    assert result.returncode == 0
    assert re.fullmatch(r"farlinkd: warning: .*links.zone: {vlna} is plain text.*\n", result.stderr)


def test_links_shows_the_subnets(testbed):
    table = ("vlan,name,prefix,address\n"
             "21,a,10.8.21.0/24 2001:db8:21::/64,10.9.21.1/24 10.9.21.2/24\n22,b,,\n")
    assert column(load(testbed, table, prefixes=True), "subnets") == {
        21: ["10.9.21.0/24", "10.8.21.0/24", "2001:db8:21::/64"], 22: []}


def test_what_an_earlier_release_accepted_keeps_its_meaning(testbed, check_table):
    table = ("Number,VLAN,Name,Zone,Prefix,Subnets,Status,Status\n"
             "1,21,a,{name}.example.com,junk,10.8.21.0/24,Deprecated,\n2,22,A,,,,,\n")
    (testbed.lab.path / "links.csv").write_text(table)
    assert "reloaded" in testbed.reload({"links": None, "links-file": "../links.csv",
                                         "link-defaults": {"zone": "{x}{vlan}.example.com"}})
    assert [(each["name"], each["zone"]) for each in admin(testbed.daemon, "links")["links"]] == [
        ("a", "{name}.example.com"), ("A", "{x}22.example.com")]
    result = check_table(table, "{zone: '{x}{vlan}.example.com'}")
    assert "2 links, 2 zones" in result.stdout
    assert re.search("warning: .*unknown placeholder {x}", result.stderr)
    assert_valid(check_table("vlan,name\n5,a\n",
                             r"{zone: '\{x}{name}.example.com', host-zone: a.example.com}"))


LAYOUTS = {
    "Cisco": ("VLAN Name                Status    Ports\n---- ------------------- --------- -----\n"
              "1    default             active    Gi0/1, Gi0/2\n", "show vlan"),
    "single spaces": ("VLAN Name Status Ports\n1 default active Gi0/1, Gi0/2\n", "show vlan"),
    "no header": ("110  Staff       active    Gi0/1, Gi0/2\n", "show vlan"),
    "Aruba": (" Status and Counters - VLAN Information\n\n  VLAN ID Name       | Status     Voice\n"
              "  ------- ---------- + ---------- -----\n  1       DEFAULT    | Port-based No\n",
              "show vlan"),
    "Juniper": ("Routing instance   VLAN name   Tag   Interfaces\ndefault-switch     staff  110\n",
                "show vlan"),
    "spaces": ("vlan name\n5 a\n", "separated by spaces"),
    "configuration": ("!\nvlan 110\n name Staff\n", "switch's configuration"),
    "JSON": ('{\n "results": [{"vid": 5, "name": "a"}]\n}\n', "JSON"),
    "HTML": ("<!DOCTYPE html>\n<title>Log in</title>\n", "HTML"),
    "xlsx": (b"PK\3\4\x14\0\0\0\x08\0", ".xlsx"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", ".xls"),
    "empty": ("\n", "is empty"),
}


@pytest.mark.parametrize("table, cause", LAYOUTS.values(), ids=LAYOUTS)
def test_another_layout_is_named(check_table, table, cause):
    result = check_table(table)
    assert result.returncode == 1
    assert re.fullmatch(rf"farlinkd: error: \S+links\.csv.*{re.escape(cause)}.*\n", result.stderr)
