"""The chart: for each row with peers, forkline's figure divided by the best peer's."""

import math
from html import escape

from report import significant

WIDTH, TOP, LINE = 920, 76, 22
LEFT, RIGHT = 330, 730  # The horizontal extent of the bars.
TICKS = (1 / 64, 1 / 16, 1 / 4, 1, 4)  # Bars are clamped to this range; labels are not.
STYLE = """text { font: 13px sans-serif; fill: #1f2328 } .title { font-size: 16px; font-weight: 600 }
.note { fill: #59636e } .end { text-anchor: end } .middle { text-anchor: middle }
line { stroke: #d1d9e0 } .level { stroke: #59636e } .ahead { fill: #0969da } .behind { fill: #bc4c00 }"""


def bars_of(rows):
    """Yields (title, ratio, the peer's label) for each row, using forkline's default backend."""
    for row in rows:
        measured = [entry for entry in row["entries"] if entry.get("median")]
        ours = [entry for entry in measured if entry["role"] == "ours"]
        peers = [entry for entry in measured if entry["role"] == "peer"]
        if ours and peers:
            best = min(peers, key=lambda entry: entry["median"])["label"]
            yield row["title"], ours[0]["ratios"][best], best


def x_of(ratio):
    held = min(max(ratio, TICKS[0]), TICKS[-1])
    return round(LEFT + (RIGHT - LEFT) * math.log(held / TICKS[0], TICKS[-1] / TICKS[0]), 1)


def text(x, y, content, style=""):
    return f'<text x="{x}" y="{y}" class="{style}">{escape(content)}</text>'


def draw(data):
    bars = list(bars_of(data["rows"]))
    bottom = TOP + LINE * len(bars)
    machine = data["machine"]
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 32}" role="img">',
        f"<style>{STYLE}</style>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        text(12, 26, "forkline's time over the best peer's: below 1, forkline is ahead", "title"),
        text(12, 46, f"{machine['processor']}, {machine['cores']} cores, {machine['compiler']}",
             "note"),
    ]
    for tick in TICKS:
        x, style = x_of(tick), "level" if tick == 1 else ""
        parts.append(f'<line x1="{x}" x2="{x}" y1="{TOP - 6}" y2="{bottom}" class="{style}"/>')
        parts.append(text(x, bottom + 18, f"1/{1 / tick:g}" if tick < 1 else f"{tick}", "note middle"))
    for index, (title, ratio, peer) in enumerate(bars):
        y = TOP + LINE * index
        start, end = sorted((x_of(1), x_of(ratio)))
        parts += [
            text(LEFT - 12, y + 12, title, "end"),
            f'<rect x="{start}" y="{y}" width="{max(end - start, 1):.1f}" height="15" '
            f'class="{"ahead" if ratio <= 1 else "behind"}"/>',
            text(end + 6, y + 12, f"{significant(ratio)} of {peer}"),
        ]
    return "\n".join([*parts, "</svg>", ""])
