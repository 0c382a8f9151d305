"""The results of the shapes, as a Markdown table and as JSON."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Sequence

from shapes import parser
from shapes.clients import Experience
from shapes.responders import Traffic

_HEADINGS = ("Shape", "Result", "Wanted", "Answers", "Bystander's queries lost",
             "Its median, ms", "Its 99th percentile, ms", "mDNS queries", "mDNS replies")


@dataclass
class Row:
    """One case of a shape. `idle` and `loaded` are the bystander's figures before and during it."""

    title: str
    wanted: str
    idle: Experience
    loaded: Experience | None = None
    traffic: Traffic = field(default_factory=Traffic)
    result: str = ""
    answers: str = ""

    def cells(self) -> list[str]:
        bystander = ["", "", ""]
        if loaded := self.loaded:
            bystander = [f"{loaded.lost:,} of {loaded.sent:,} ({self.idle.lost:,})",
                         *(f"{_time(loaded, percent)} ({_time(self.idle, percent)})"
                           for percent in (50, 99))]
        replies = self.traffic.replies.total() + self.traffic.announcements
        return [self.title, self.result, self.wanted, self.answers, *bystander,
                f"{self.traffic.queries:,}", f"{replies:,}"]

    def as_json(self) -> dict[str, object]:
        return {**dict(zip(_HEADINGS, self.cells())),
                "simulator_late_ms": round(1000 * self.traffic.lateness)}


def _time(experience: Experience, percent: int) -> str:
    milliseconds = experience.percentile(percent)
    return "lost" if milliseconds == float("inf") else f"{milliseconds:,.2f}"


def markdown(rows: Sequence[Row]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (_HEADINGS, *(row.cells() for row in rows))]
    lines.insert(1, "|---" * 4 + "|---:" * 5 + "|")
    return "\n".join([*lines, "", "The figures in parentheses are from the idle daemon."])


def wholeness(replies: Sequence[parser.Message], members: int) -> str:
    """Describes the replies to browses of a list that has `members` members."""
    def kind(reply: parser.Message) -> str:
        if reply.flags & parser.RCODE:
            return "failed"
        if reply.flags & parser.TRUNCATED:
            return "cut with TC"
        if len(reply.answers) >= members:
            return "whole"
        return "partial with an EDE" if reply.has_extended_error else "partial with no sign"

    kinds = ", ".join(f"{count:,} {name}" for name, count in Counter(map(kind, replies)).items())
    fewest, most = (pick(len(reply.answers) for reply in replies) for pick in (min, max))
    listed = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return f"{kinds}; {listed} of {members:,} listed"
