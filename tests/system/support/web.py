"""A client of the daemon's HTTP server."""

import json
import os
import re
import socket
from html import unescape
from http.client import HTTPConnection

from . import TIMEOUT
from .clients import open_socket

PORT = 9153
HTTP = {"server": {"http": f"127.0.0.1@{PORT}"}}


def connect(testbed, source=None):
    connection = HTTPConnection("127.0.0.1", PORT)
    connection.sock = open_socket(testbed.proxy, "127.0.0.1", socket.SOCK_STREAM)
    if source:
        connection.sock.bind((source, 0))
    connection.sock.connect(("127.0.0.1", PORT))
    return connection


def fetch(testbed, path, method="GET", source=None):
    """The HTTP status and the body of the response."""
    connection = connect(testbed, source)
    with connection.sock:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def api(testbed, path):
    status, text = fetch(testbed, f"/api/{path}")
    assert status == 200, text
    return json.loads(text)


def samples(testbed):
    """The values of /metrics, by their names with their labels."""
    return {name: float(value) for name, value
            in re.findall(r"^(farlink_.*) (\S+)$", fetch(testbed, "/metrics")[1], re.MULTILINE)}


def render(testbed, query=""):
    """The status page's HTML after Chromium has run its scripts."""
    return testbed.proxy.run(
        "chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
        "--disable-background-networking", "--disable-component-update", "--disable-sync",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        f"--user-data-dir={testbed.lab.folder('chromium')}", "--virtual-time-budget=1500",
        "--dump-dom", f"http://127.0.0.1:{PORT}/{query}", timeout=3 * TIMEOUT).stdout


def first_cells(page, table):
    rows = re.search(rf'<table id="{table}">(.*?)</table>', page)[1]
    return [unescape(cell) for cell in re.findall(r'<tr><td(?: \w+="[^"]*")*>([^<]*)</td>', rows)]
