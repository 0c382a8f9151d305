"""What the runs add up to: the verdict, the table and the JSON."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from statistics import median

import proxy
from dnsperf import Run

FARLINK = "farlink"


@dataclass
class Results:
    """`runs` has a run per round for each server; `growth` is that of farlink's counters."""

    runs: dict[str, list[Run]] = field(default_factory=dict)
    growth: Counter[str] = field(default_factory=Counter)
    idle_load: float = 0

    def rate(self, server: str) -> float:
        return median(run.rate for run in self.runs[server])

    def faster_peer(self) -> str:
        return max((server for server in self.runs if server != FARLINK), key=self.rate)

    def ratio(self) -> float:
        return self.rate(FARLINK) / self.rate(self.faster_peer())

    def ratios(self) -> list[float]:
        """The ratio in each round. Their spread shows how much of it is noise."""
        return [ours.rate / theirs.rate
                for ours, theirs in zip(self.runs[FARLINK], self.runs[self.faster_peer()])]

    def faults(self) -> list[str]:
        """Why the benchmark fails. Speed is never a reason: it depends on what else runs."""
        faults = [f"{server} answered {errors:,} queries with an error"
                  for server, runs in self.runs.items()
                  if (errors := sum(run.errors for run in runs))]
        if lost := sum(run.lost for run in self.runs[FARLINK]):
            faults.append(f"farlink lost {lost:,} queries")
        return faults + proxy.faults(self.growth, sum(run.sent for run in self.runs[FARLINK]))

    def summary(self, server: str) -> dict[str, float]:
        runs = self.runs[server]
        return {
            "rate_median": self.rate(server),
            "rate_min": min(run.rate for run in runs),
            "rate_max": max(run.rate for run in runs),
            "sent": sum(run.sent for run in runs),
            "lost": sum(run.lost for run in runs),
            "latency_mean_ms": median(run.latency_mean_ms for run in runs),
            "latency_max_ms": max(run.latency_max_ms for run in runs),
            "reply_bytes": median(run.reply_bytes for run in runs),
            "client_load": median(run.client_load for run in runs),
            "server_load": median(run.server_load for run in runs),
        }

    def as_json(self) -> dict[str, object]:
        return {
            "servers": {server: {"summary": self.summary(server), "runs": list(map(asdict, runs))}
                        for server, runs in self.runs.items()},
            "ratio": {"peer": self.faster_peer(), "medians": self.ratio(), "rounds": self.ratios()},
            "idle_load": self.idle_load,
            "counters": dict(self.growth),
            "faults": self.faults(),
        }

    def as_text(self) -> str:
        ratios = self.ratios()
        lines = [*self._table(), "",
                 f"farlink / {self.faster_peer()}, the faster peer: {self.ratio():.2f} "
                 f"(from {min(ratios):.2f} to {max(ratios):.2f} by round)",
                 f"Idle, farlink takes {self.idle_load:.2%} of a core.",
                 "", "farlink's counters grew by:"]
        lines += [f"  {key:<28}{value:>12,}" for key, value in self.growth.items()
                  if value or not key.startswith(("drops.", "replies."))]
        return "\n".join(lines)

    def _table(self) -> list[str]:
        columns = {
            "Answers/s": "{rate_median:,.0f}",
            "Range": "{rate_min:,.0f}-{rate_max:,.0f}",
            "Lost": "{lost:,}",
            "Mean ms": "{latency_mean_ms:.2f}",
            "Max ms": "{latency_max_ms:.1f}",
            "Bytes": "{reply_bytes:.0f}",
            "Client core": "{client_load:.0%}",
            "Server core": "{server_load:.0%}",
        }
        rows = [["Server", *columns]]
        rows += [[server, *(cell.format_map(self.summary(server)) for cell in columns.values())]
                 for server in self.runs]
        first, *widths = (max(map(len, column)) for column in zip(*rows))
        return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
                for name, *cells in rows]
