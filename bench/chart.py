"""Draws the capacity figures as an SVG bar chart, with a panel for each driver."""

from statistics import median
from typing import Iterator, Sequence

from figures import Figure

_PREFIX = "Answers/s: "
_WIDTH, _LABELS, _BARS, _ROW = 760, 170, 480, 26


def draw(rows: Sequence[Figure]) -> str:
    rates = [row for row in rows if row.title.startswith(_PREFIX) and "quiet" not in row.title]
    lines, top = [], 0
    for title, on_memif in (("af_xdp over veth; Knot and NSD on sockets", False), ("memif", True)):
        bars = [row for row in rates if row.title.endswith("memif") == on_memif]
        lines.append(f'<text x="10" y="{top + 24}" font-weight="bold">'
                     f"Right answers a second on one core: {title}</text>")
        lines += _panel(bars, top + 36)
        top += 48 + _ROW * len(bars)
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{top}" '
                      'font-family="sans-serif" font-size="13">',
                      '<rect width="100%" height="100%" fill="white"/>', *lines, "</svg>\n"])


def _panel(bars: Sequence[Figure], top: int) -> Iterator[str]:
    scale = _BARS / max(max(row.values) for row in bars)
    for place, row in enumerate(bars):
        label = row.title.removeprefix(_PREFIX).removesuffix(", af_xdp").removesuffix(", memif")
        y, rate = top + _ROW * place, median(row.values)
        low, high = (round(_LABELS + scale * pick(row.values)) for pick in (min, max))
        colour = "#2b7bba" if "farlink" in label else "#a8a8a8"
        yield f'<text x="{_LABELS - 8}" y="{y + 14}" text-anchor="end">{label}</text>'
        yield f'<path d="M{_LABELS} {y}h{scale * rate:.0f}v19H{_LABELS}" fill="{colour}"/>'
        yield f'<path d="M{low} {y + 5}v9m0 -4.5H{high}m0 -4.5v9" stroke="black" fill="none"/>'
        yield f'<text x="{high + 8}" y="{y + 14}">{rate:,.0f}</text>'
