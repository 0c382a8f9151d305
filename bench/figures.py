"""What was measured, and the tables made of it."""

from dataclasses import dataclass, field
from statistics import median
from typing import Iterator, Sequence, TypeVar

Item = TypeVar("Item")


@dataclass
class Figure:
    """One value for each round. `form` is a format specification."""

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
    """`faults` fail the benchmark. Speed is never among them: it depends on what else runs."""

    rows: list[Figure] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    details: dict[str, object] = field(default_factory=dict)  # only in the JSON

    def add(self, title: str, form: str, values: Sequence[float], target: str = "") -> None:
        self.rows.append(Figure(title, form, list(values), target))

    def add_ratio(self, title: str, form: str, values: Sequence[float], bases: Sequence[float],
                  target: str = "") -> None:
        """Round by round, since the machine's speed drifts."""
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
    """Each round starts with another item, so that no place in the order favours one."""
    for number in range(rounds):
        first = number * len(items) // rounds
        yield from [*items[first:], *items[:first]]
