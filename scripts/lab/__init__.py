"""The network lab that the demo, the system tests and the benchmark share.

It builds switched networks out of namespaces, needs root, and leaves nothing behind.
`scripts/install-deps lab` installs what it runs. Each module's docstring is its manual:

    campus                  the standard campus, built from the rest; start here
    cluster, etcd           several proxies that share state through etcd
    daemon, config          farlinkd, farlinkctl and the configuration
    avahi                   devices that advertise services
    host, switch            hosts, routers and the VLAN switch
    frames, wire            builders of Ethernet frames and of DNS wire format
    push, srp, tls          a DNS Push subscriber, SRP updates, and TLS for both
    program                 start-up and exit for the demos and the benchmark
    netns, process          namespaces, veth pairs and what runs in them
    owner, signals          the Lab, which undoes all of it
    wait, errors            wait_until and LabError

wire, push and srp need dnspython or cryptography, which the demos do not install, so this package
does not import them.
"""

from .avahi import Avahi, Service, start_all
from .campus import Campus, Link, printer
from .cluster import Cluster
from .config import merge, render
from .daemon import Daemon, binary
from .errors import LabError
from .etcd import Etcd
from .host import Host, Router
from .netns import Namespace, veth
from .owner import Lab
from .process import Process
from .signals import Interrupted
from .switch import Membership, Switch
from .wait import wait_until

__all__ = [
    "Avahi", "Campus", "Cluster", "Daemon", "Etcd", "Host", "Interrupted", "Lab", "LabError",
    "Link", "Membership", "Namespace", "Process", "Router", "Service", "Switch", "binary", "merge",
    "printer", "render", "start_all", "veth", "wait_until",
]
