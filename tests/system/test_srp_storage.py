"""Tests that SRP registrations survive a restart or a crash of the daemon."""

import itertools
import sqlite3
import struct
import time
from contextlib import closing

import pytest
from lab.process import run

from support.faults import preload
from support.messages import address, answers, name, rcode
from support.srp import DEFAULT, SrpHost, register, register_all, submit
from support.testbed import admin


def settings(state, **srp):
    return {"server": {"state": str(state)}, "srp": srp}


def listed(testbed):
    return {entry["name"]: entry
            for entry in admin(testbed.daemon, "registrations")["registrations"]}


def test_after_a_kill_every_acknowledged_registration_is_back(own_testbed, state):
    testbed = own_testbed.start(settings(state, advertise=["v20"], rate=1000))
    hosts, client = [SrpHost() for _ in range(30)], testbed.tcp()
    register_all(client, hosts)
    register(client, hosts[0], leases=(0, 0))
    register(client, hosts[1], leases=(0, 500))
    hosts[2].text = "v=2"
    register(client, hosts[2], leases=(100, 200))
    testbed.daemon.kill()
    link = testbed.link()
    heard = link.watch(lambda frame: frame.src_port == 5353 and frame.data[2] & 0x80)
    testbed.start(settings(state, advertise=["v20"], rate=1000))
    entries, client = listed(testbed), testbed.tcp()
    assert set(entries) == {host.label for host in hosts[1:]}
    for host, lease, key_lease in ((hosts[1], 0, 500), (hosts[2], 100, 200)):
        assert lease - 60 < entries[host.label]["lease"] <= lease
        assert key_lease - 60 < entries[host.label]["key_lease"] <= key_lease
        assert rcode(submit(client, SrpHost(label=host.label).update())) == "YXDOMAIN"
    for host in hosts[2:]:
        assert answers(client.ask(f"{host.instance}.{DEFAULT}", "TXT")) == {host.txt(DEFAULT)}
    unheard = {host.key.public for host in hosts[1:]}
    while unheard:
        data = next(heard).data
        unheard = {key for key in unheard if key not in data}


def test_a_full_disk_gives_servfail_and_loses_nothing(own_testbed, state):
    # The daemon has its own mount namespace, so this tmpfs disappears when the daemon exits.
    mount = ["sh", "-c", f'mount -t tmpfs -o size=1m small {state} && exec "$@"', "sh"]
    testbed = own_testbed.start(settings(state), launcher=mount)
    inside = f"/proc/{testbed.daemon.process.pid}/root{state}"
    kept, client = SrpHost(), testbed.tcp()
    register(client, kept)
    run(["dd", "if=/dev/zero", f"of={inside}/filler", "bs=4k", "count=300"], check=False)
    acknowledged = {kept.label}
    for host in (SrpHost() for _ in range(200)):
        if (code := rcode(submit(client, host.update()))) != "NOERROR":
            break
        acknowledged.add(host.label)
    assert code == "SERVFAIL" and testbed.count("srp.updates.not_stored") == 1
    assert "disk is full" in testbed.daemon.log() and set(listed(testbed)) == acknowledged
    assert not answers(client.ask(f"{host.label}.{DEFAULT}", "A"))
    run(["rm", f"{inside}/filler"])
    register(client, host)
    run(["cp", "-a", f"{inside}/.", state])
    testbed.daemon.kill()
    assert set(listed(testbed.start(settings(state)))) == acknowledged | {host.label}


def write_format_1(state, now):
    """Write a format 1 database. The lease of "old" has ended, as has the key lease of "gone"."""
    with closing(sqlite3.connect(state / "registrations.db")) as database, database:
        database.executescript(
            "PRAGMA application_id = 1179798094; PRAGMA user_version = 1;"
            "CREATE TABLE hosts (name BLOB PRIMARY KEY, updated INTEGER NOT NULL,"
            " data BLOB NOT NULL)")
        for label, lease, key_lease in (("lamp", 600, 900), ("old", -1, 900), ("gone", -2, -1)):
            owner = name(f"{label}.local").to_wire()
            records = struct.pack("!HIH4B", 1, 120, 4, 198, 51, 100, 7)
            times = (1000 * (now + seconds) for seconds in (-100, lease, key_lease))
            data = (bytes([1, 0, 127, 0, 0, 1, *12 * [0], 36, 0, 0, 3, 15, *range(32), 1])
                    + struct.pack("!3QBH", *times, len(owner), len(records)) + owner + records)
            database.execute("INSERT INTO hosts VALUES (?, ?, ?)", (owner, 1000 * now, data))


def test_a_database_in_format_1_still_opens(own_testbed, state):
    write_format_1(state, int(time.time()))
    testbed = own_testbed.start(settings(state))
    assert answers(testbed.udp().ask(f"lamp.{DEFAULT}", "A")) == {
        address(f"lamp.{DEFAULT}", "198.51.100.7")}
    entries = listed(testbed)
    assert {label: each["addresses"] for label, each in entries.items()} == {
        "lamp": ["198.51.100.7"], "old": []}
    assert entries["lamp"]["source"] == "127.0.0.1"


def stored_rows(state):
    with closing(sqlite3.connect(state / "registrations.db")) as database:
        return database.execute("SELECT * FROM hosts").fetchall()


def test_a_start_that_fails_at_any_step_changes_no_stored_host(own_testbed, state):
    write_format_1(state, int(time.time()))
    before = stored_rows(state)
    _, launcher = preload(own_testbed.lab)
    for call in itertools.count(1):
        process = own_testbed.configure(
            settings(state), launcher=[*launcher, f"FARLINK_FAILING_EVENTFD={call}"]).spawn()
        assert process.wait() == 1, process.log()
        assert stored_rows(state) == before, process.log()
        if "3 hosts were stored" in process.log():
            break


@pytest.mark.parametrize("damage, cause", [
    ("PRAGMA user_version = 2", "later version"), ("PRAGMA application_id = 7", "not farlink's"),
    ("UPDATE hosts SET data = substr(data, 1, 70)", "damaged"), (None, "not a database")])
def test_a_database_that_cannot_be_read_stops_the_start_and_is_kept(
        own_testbed, state, damage, cause):
    path = state / "registrations.db"
    write_format_1(state, int(time.time()))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(damage or "")
    if not damage:
        path.write_bytes(4096 * b"x")
    before = path.read_bytes()
    process = own_testbed.configure(settings(state)).spawn()
    assert process.wait() == 1 and cause in process.log() and str(path) in process.log()
    assert path.read_bytes()[100:] == before[100:]
