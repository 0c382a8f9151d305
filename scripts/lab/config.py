"""Merges farlinkd's settings, held as Python data, and writes them as YAML."""

import json
import re
from typing import Any, Iterator, Mapping

Settings = Mapping[str, Any]


def merge(base: Settings, changes: Settings) -> dict[str, Any]:
    """Return `base` with `changes` applied.

    Mappings are merged, None removes a key, and any other value replaces the old one. A mapping
    applied to a list (ports, links) picks entries by name, and adds those that are missing:

        merge(base, {"server": {"allow": None}, "links": {"bldg-1": {"rate": 5}}})
    """
    merged = dict(base)
    for key, change in changes.items():
        old = merged.get(key, {})
        if change is None:
            merged.pop(key, None)
        elif isinstance(change, Mapping) and isinstance(old, list):
            entries = merge({entry["name"]: entry for entry in old}, change)
            merged[key] = [{"name": name, **entry} for name, entry in entries.items()]
        elif isinstance(change, Mapping):
            merged[key] = merge(old, change)
        else:
            merged[key] = change
    return merged


def render(settings: Settings) -> str:
    """Write settings as the block-style YAML that a person would, since the demo shows it."""
    return "".join(f"{line}\n" for line in _block(settings))


def _block(settings: Settings) -> Iterator[str]:
    for key, value in settings.items():
        if value and isinstance(value, Mapping):
            yield f"{key}:"
            yield from (f"  {line}" for line in _block(value))
        elif value and isinstance(value, list) and isinstance(value[0], Mapping):
            yield f"{key}:"
            for entry in value:
                for number, line in enumerate(_block(entry)):
                    yield f"    {line}" if number else f"  - {line}"
        else:
            yield f"{key}: {_inline(value)}"


def _inline(value: object) -> str:
    if isinstance(value, (list, tuple)):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, str) and re.fullmatch(r"[\w/][\w./@-]*", value):
        return value
    return json.dumps(value, ensure_ascii=False)
