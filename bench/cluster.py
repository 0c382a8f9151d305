"""Measures how soon the nodes of a large cluster agree, and how soon all learn of a change."""

from figures import Figures
from lab import Etcd, Lab, Namespace, binary

NODES, LINKS = 100, 500
_CHANGES = 10


def measure(repeats: int) -> Figures:
    runs = []
    for _ in range(repeats):
        with Lab() as lab:
            etcd = Etcd(Namespace(lab, "network"), "127.0.0.1")
            output = etcd.namespace.run(binary("nodes"), etcd.urls[0], NODES, LINKS, _CHANGES,
                                        timeout=150).stdout
            runs.append([float(line) for line in output.split()])
    figures = Figures()
    figures.add(f"Seconds until {NODES} nodes of {LINKS} links agree", ".2f",
                [run[0] for run in runs], "10")
    figures.add("Seconds until all have a change", ".2f",
                [seconds for run in runs for seconds in run[1:]], "1")
    return figures
