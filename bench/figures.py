"""Collects the benchmark's measurements, and formats them as a table and as JSON."""

from dataclasses import dataclass, field
from statistics import median
from typing import Iterator, Sequence, TypeVar

Item = TypeVar("Item")


@dataclass
class Figure:
    """One row of the table, with a value for each round. `form` is a format specification."""

    title: str
    form: str
    values: list[float]
    target: str = ""

    def cells(self) -> list[str]:
        low, high = (format(pick(self.values), self.form) for pick in (min, max))
        return [self.title, format(median(self.values), self.form),
                f"{low} to {high}" if low != high else "", self.target]


@dataclass
class Figures:
    """The results of one part of the benchmark.

    `faults` are wrong or lost answers, which fail the run. A low speed is never a fault, because
    speed depends on what else the machine runs.
    """

    rows: list[Figure] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    details: dict[str, object] = field(default_factory=dict)  # only in the JSON

    def add(self, title: str, form: str, values: Sequence[float], target: str = "") -> None:
        self.rows.append(Figure(title, form, list(values), target))

    def add_ratio(self, title: str, form: str, values: Sequence[float], bases: Sequence[float],
                  target: str = "") -> None:
        """Add the ratio within each round, since the machine's speed drifts between rounds."""
        self.add(title, form, [value / base for value, base in zip(values, bases)], target)

    def as_json(self) -> dict[str, object]:
        return {**{row.title: [float(f"{value:.4g}") for value in row.values] for row in self.rows},
                "details": self.details}

    def as_text(self) -> str:
        rows = [["Measure", "Median", "Range", "Target"], *(row.cells() for row in self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*rows))
        return "\n".join("  ".join([title.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
                         for title, *cells in rows)


def in_rounds(items: Sequence[Item], rounds: int) -> Iterator[Item]:
    """Every item once in each round. Rounds start at different items, so the order favours none."""
    for number in range(rounds):
        first = number * len(items) // rounds
        yield from [*items[first:], *items[:first]]
