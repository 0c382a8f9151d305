"""Lists the shapes, and runs a selection of them."""

import time
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from multiprocessing.connection import Connection
from typing import Callable, NamedTuple, Sequence

from lab import Lab, LabError
from shapes import empty, floods, lists, upkeep
from shapes.child import Child
from shapes.site import Run


class Turn(Enum):
    BACKGROUND = auto()  # mostly waits, so all such shapes run at once
    BESIDE = auto()  # counts packets or memory, so it can run while those wait
    ALONE = auto()  # measures times


class Shape(NamedTuple):
    measure: Callable[[Lab, Run], None]
    turn: Turn


SHAPES = {
    "hidden": Shape(floods.hidden, Turn.ALONE),
    "group": Shape(floods.group, Turn.ALONE),
    "registered": Shape(floods.registered, Turn.ALONE),
    "long-list": Shape(lists.long_list, Turn.ALONE),
    "phones": Shape(lists.phones, Turn.BESIDE),
    "junk-flood": Shape(lists.junk_flood, Turn.BESIDE),
    "refresh": Shape(lists.refresh, Turn.BACKGROUND),
    "empty-types": Shape(empty.empty_types, Turn.BESIDE),
    "empty-for-minutes": Shape(empty.empty_for_minutes, Turn.BACKGROUND),
    "listing": Shape(upkeep.listing, Turn.ALONE),
    "denial": Shape(empty.denial, Turn.BACKGROUND),
    "junk-sender": Shape(lists.junk_sender, Turn.BACKGROUND),
    "stall": Shape(upkeep.stall, Turn.ALONE),
    "reloads": Shape(upkeep.reloads, Turn.BESIDE),
}


def measure(names: Sequence[str], options: Run) -> Run:
    """Run the named shapes. A shape that fails adds a fault, and the others still run."""
    chosen = [name for name in SHAPES if name in names]
    runs: dict[str, Run] = {}

    def run_in_order(turn: Turn) -> None:
        for name in chosen:
            if SHAPES[name].turn == turn:
                runs[name] = _measure_one(name, options)

    with Lab() as lab:
        children = {}
        for name in chosen:
            if SHAPES[name].turn == Turn.BACKGROUND:
                children[name] = Child(partial(_measure_one, name, options))
                lab.defer(children[name].close)
        run_in_order(Turn.BESIDE)
        runs.update({name: child.receive() for name, child in children.items()})
    run_in_order(Turn.ALONE)
    return replace(options, rows=[row for name in chosen for row in runs[name].rows],
                   faults=[f"{name}: {fault}" for name in chosen for fault in runs[name].faults])


def _measure_one(name: str, options: Run, _parent: Connection | None = None) -> Run:
    run, began = replace(options, rows=[], faults=[]), time.monotonic()
    try:
        with Lab() as lab:
            SHAPES[name].measure(lab, run)
    except (LabError, OSError) as error:
        run.faults.append(str(error))
    print(f"  {name}: {'FAILED after ' if run.faults else ''}{time.monotonic() - began:.0f} s")
    return run
