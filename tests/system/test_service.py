"""Tests the daemon as a system service: privileges, systemd's protocol, and the package."""

import ctypes
import os
import re
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest
from lab import Lab, binary, wait_until
from lab.process import run

from support import TIMEOUT
from support.messages import answers, soa
from support.testbed import AF_XDP, INTERFACE, ONE_LINK, admin, on_both_drivers
from support.web import HTTP, fetch

ROOT = Path(__file__).parents[2]
NOBODY = 65534
NET_ADMIN = 1 << 12


def threads(testbed):
    """The fields of /proc/PID/task/TID/status for each of the daemon's threads."""
    return [dict(re.findall(r"^(\w+):\s*(.*)$", (thread / "status").read_text(), re.MULTILINE))
            for thread in Path(f"/proc/{testbed.daemon.process.pid}/task").iterdir()]


def open_up(path):
    """Lets another user reach a file of the lab."""
    for folder in (path.parent, path.parent.parent):
        folder.chmod(0o755)


def assert_host_is_restored(testbed):
    assert not re.search("xdp|PROMISC|ALLMULTI", testbed.proxy.ip("link", "show", INTERFACE))
    assert "8766" not in testbed.proxy.ip("rule")
    assert "warning" not in testbed.daemon.log() and not testbed.daemon.socket.exists()


@on_both_drivers
def test_root_is_dropped_and_all_still_works(own_testbed):
    state = own_testbed.lab.path / "state"
    settings = {"server": {"user": "nobody", "state": str(state)}}
    daemon = own_testbed.configure(ONE_LINK, settings)
    open_up(daemon.config_path)
    testbed = own_testbed.run(daemon)
    main, *others = threads(testbed)
    assert {(each["Uid"], each["Gid"]) for each in (main, *others)} == {
        ("\t".join(4 * [str(NOBODY)]),) * 2}
    assert (int(main["CapPrm"], 16), int(main["CapBnd"], 16)) == (NET_ADMIN, 0)
    assert {int(each["CapPrm"], 16) for each in others} == {0}
    assert {path.stat().st_uid for path in (state, state / "tls-pair.pem", daemon.socket)} == {
        NOBODY}
    testbed.link().resolve(testbed.client())
    assert "reloaded" in testbed.reload(settings, {"server": {"hostname": "other.example.net"}})
    testbed.link().resolve(testbed.client())
    daemon.stop()
    assert_host_is_restored(testbed)


def test_a_missing_user_is_named_and_a_closed_file_draws_a_warning(own_testbed):
    process = own_testbed.configure({"server": {"user": "no-such-user"}}).spawn()
    assert process.wait() == 1 and "there is no user no-such-user" in process.log()
    daemon = own_testbed.configure({"server": {"user": "nobody"}})
    daemon.config_path.chmod(0o600)
    assert "so a reload will be refused" in own_testbed.run(daemon).daemon.log()


@contextmanager
def stopped(thread):
    """Holds one thread still, as a debugger would."""
    seize, interrupt, detach, any_child = 0x4206, 0x4207, 17, 0x40000000
    ptrace = ctypes.CDLL(None).ptrace
    assert ptrace(seize, thread, None, None) == 0 and ptrace(interrupt, thread, None, None) == 0
    os.waitpid(thread, any_child)
    try:
        yield
    finally:
        ptrace(detach, thread, None, None)


def test_systemd_hears_of_readiness_and_a_stalled_thread_starves_the_watchdog(own_testbed):
    path = str(own_testbed.lab.path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(path)
        systemd.settimeout(TIMEOUT)
        testbed = own_testbed.start(ONE_LINK, HTTP, env={"NOTIFY_SOCKET": path})
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        ids = {each["Name"]: int(each["Pid"]) for each in threads(testbed)}
        [worker] = [name for name in ids if name.startswith("worker")]
        with stopped(ids["control"]), stopped(ids["stream"]), stopped(ids[worker]):
            fault = "".join(f"the thread {name} has stalled\n"
                            for name in (worker, "control", "stream"))
            wait_until(lambda: fetch(testbed, "/healthz") == (503, fault), TIMEOUT, "the stall")
            assert all("stalled" in admin(testbed.daemon, command)["error"]
                       for command in ("flush", "reload", "subscriptions"))
            systemd.settimeout(0)
            with pytest.raises(BlockingIOError):
                while systemd.recv(99):
                    pass
            count = len(admin(testbed.daemon, "history")["samples"])
            wait_until(lambda: len(admin(testbed.daemon, "history")["samples"]) > count + 1,
                       TIMEOUT, "more turns of the main thread")
            with pytest.raises(BlockingIOError):
                systemd.recv(99)
        systemd.settimeout(TIMEOUT)
        assert systemd.recv(99) == b"WATCHDOG=1" and fetch(testbed, "/healthz")[0] == 200
        testbed.daemon.stop()
        while systemd.recv(99) != b"STOPPING=1":
            pass


def test_lines_for_the_journal_have_a_priority_in_place_of_a_name(lab):
    script = 'exec 2>"$1"; JOURNAL_STREAM=$(stat -c %d:%i "$1") exec "$0" -c /absent'
    run(["sh", "-c", script, binary("farlinkd"), lab.path / "journal"], check=False)
    assert (lab.path / "journal").read_text().startswith("<3>cannot read /absent")


@pytest.fixture(scope="module")
def installed():
    """A root into which dpkg has put the package."""
    with Lab() as lab:
        root = lab.folder("root")
        open_up(root / "usr")
        package = run([ROOT / "scripts" / "make-deb", binary("farlinkd").parent, lab.path],
                      timeout=4 * TIMEOUT).stdout.strip()
        (root / "var/lib/dpkg").mkdir(parents=True)
        run(["dpkg", f"--root={root}", f"--log={lab.path}/dpkg.log", "--force-depends",
             "--force-script-chrootless", "--install", package])
        yield root


def test_the_package_names_its_drivers_and_makes_its_user(installed):
    status = (installed / "var/lib/dpkg/status").read_text()
    assert all(re.search(rf"^Depends:.* {each}", status, re.MULTILINE) for each in (
        "librte-net-af-xdp", "librte-net-af-packet", "librte-net-tap", "librte-mempool-ring"))
    assert (installed / "etc/passwd").read_text().startswith("farlink:")
    for example in (installed / "usr/share/farlink").glob("*.yaml"):
        run([installed / "usr/sbin/farlinkd", "--check", "-c", example])


@pytest.mark.parametrize("setup", [AF_XDP], ids=str)
def test_the_package_serves_with_the_capabilities_of_its_unit(installed, own_testbed, monkeypatch):
    monkeypatch.setenv("FARLINK_BUILD", str(installed / "usr/sbin"))
    unit = (installed / "lib/systemd/system/farlink.service").read_text()
    names = re.search(r"^AmbientCapabilities=(.*)", unit, re.MULTILINE)[1]
    wanted = "-all," + names.lower().replace("cap_", "+").replace(" ", ",")
    daemon = own_testbed.configure(ONE_LINK, {"server": {"user": None}}, launcher=[
        "setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "--no-new-privs",
        f"--inh-caps={wanted}", f"--ambient-caps={wanted}", f"--bounding-set={wanted}"])
    open_up(daemon.config_path)
    testbed = own_testbed.run(daemon)
    link = testbed.link()
    link.resolve(testbed.client())
    assert answers(testbed.tcp().ask(link.zone, "SOA")) == {soa(link.zone)}
    assert [int(each["CapPrm"], 16) for each in threads(testbed) if int(each["CapPrm"], 16)] == [
        NET_ADMIN]
    assert daemon.ctl("status")["user"] == "nobody"
    daemon.stop()
    assert_host_is_restored(testbed)


def test_make_install_takes_a_prefix_and_gives_a_sound_unit_and_manual(lab):
    build = binary("farlinkd").parent
    run(["make", "-C", ROOT, "-o", "all", "install", f"BUILD={build}", f"DESTDIR={lab.path}/a b",
         "PREFIX=/opt/x"])
    assert "ExecStart=/opt/x/sbin/farlinkd " in (
        lab.path / "a b/opt/x/lib/systemd/system/farlink.service").read_text()
    run([ROOT / "scripts" / "install-files", build, lab.path / "usr", lab.path / "stage"])
    prefix = lab.path / "usr"
    prefix.symlink_to(f"{lab.path}/stage{prefix}")
    unit = prefix / "lib/systemd/system/farlink.service"
    assert run(["systemd-analyze", "verify", "--man=no", unit]).stderr == ""
    run(["systemd-analyze", "security", "--offline=yes", "--threshold=40", unit])
    for program in ("farlinkd", "farlinkctl"):
        page = run(["man", "--warnings", "-l", prefix / f"share/man/man8/{program}.8"],
                   env={"MANWIDTH": "500", "LC_ALL": "C"})
        usage = run([prefix / "sbin" / program, "--help"]).stdout
        assert page.stderr == "" and [word for word in re.findall(
            r"--[a-z]+|(?<=\n  )[a-z][a-z-]+", usage) if word not in page.stdout] == []
