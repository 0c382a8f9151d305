"""Measures signed answers a second, beside unsigned ones and beside Knot with pre-signed zones."""

from dataclasses import replace

import dns.message
import dns.rdataset

import machine
import messages
import knot_nsd
import proxy
import servers
from capacity import Case, run_cases
from figures import Figures
from lab import Lab, wait_until
from population import Population
from scripts import Queries
from servers import Workload, Server

_SIGNING_SECONDS = 300


def measure(population: Population, rounds: int, seconds: float, seed: int,
            cores: machine.Cores) -> Figures:
    figures = Figures()
    with Lab() as lab:
        workload = Workload.write(lab, population, seed)
        plain = workload.queries
        signed = replace(plain, path=plain.path.with_name("signed"), signed=True).write()
        keys = replace(signed, path=plain.path.with_name("keys"),
                       drawn=[(plain.drawn[0][0], "DNSKEY")]).write()
        zones = knot_nsd.write_zones(population, lab.folder("zones"))
        knot = servers.knot_or_nsd(lab, "Knot", zones, signed, cores)
        with proxy.awake(knot.process):
            wait_until(lambda: not knot.generator.ask(signed, 0.5, 16).wrong, _SIGNING_SECONDS,
                       "Knot to sign every zone")
        farlink = servers.farlink(lab, workload, "af_xdp", cores, {"dnssec": {"enabled": True}})
        cases = [Case("farlink, signed", farlink, signed, keys=_keys_of(farlink, keys)),
                 Case("farlink, unsigned", farlink, plain),
                 Case("Knot, signed", knot, signed, keys=_keys_of(knot, keys))]
        with proxy.awake(farlink.process):
            figures.add("Answers/s while the signatures are first made", ",.0f",
                        [cases[0].ask(1).rate])
        run_cases(cases, rounds, seconds, figures)
    figures.add_ratio("Signed against unsigned", ".0%", cases[0].rates, cases[1].rates, "80%")
    figures.add_ratio("Signed against Knot", ".2f", cases[0].rates, cases[2].rates, "2")
    return figures


def _keys_of(server: Server, asking: Queries) -> dns.rdataset.Rdataset:
    with proxy.awake(server.process):
        sample = server.generator.ask(asking, 0.2, 1).samples[0]
    reply = dns.message.from_wire(messages.open_reply(4, bytes.fromhex(sample))[1])
    return reply.answer[0].to_rdataset()
