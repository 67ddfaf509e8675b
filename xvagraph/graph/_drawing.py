"""A drawing of a plan's graph, as SVG."""

from collections import Counter
from html import escape
from statistics import fmean

import networkx as nx

from xvagraph.graph._plan import family

_BOX_WIDTH, _BOX_HEIGHT, _COLUMN, _ROW = 190, 40, 210, 84
_ALL_RUN, _SOME_RUN, _NONE_RUN = "#f6b26b", "#fde9b8", "#dde7ee"


def drawing(graph: "nx.DiGraph[str]") -> str:
    """Inputs at the top and results at the bottom, with one box for all the calls of a node."""
    calls = Counter(family(name) for name in graph)
    running = Counter(family(name) for name in graph if graph.nodes[name]["status"] == "computed")
    boxes: nx.DiGraph[str] = nx.DiGraph()
    boxes.add_nodes_from(calls)
    for source, target in dict.fromkeys((family(source), family(target)) for source, target in graph.edges):
        # Merging calls can close a loop, as when one curve is built on another.
        if not nx.has_path(boxes, target, source):
            boxes.add_edge(source, target)

    rows = list(nx.topological_generations(boxes))
    width = _COLUMN * max(map(len, rows), default=1)
    centre: dict[str, tuple[float, float]] = {}
    for level, row in enumerate(rows):
        # Each box goes under the mean of its inputs, which keeps most edges from crossing.
        row.sort(key=lambda box: fmean([centre[each][0] for each in boxes.predecessors(box)] or [0]))
        for place, box in enumerate(row):
            centre[box] = width / 2 + (place - (len(row) - 1) / 2) * _COLUMN, (level + 0.5) * _ROW

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {len(rows) * _ROW}" width="{width}" '
        'font-family="sans-serif" font-size="13" text-anchor="middle">',
        '<rect width="100%" height="100%" fill="white"/>',
    ]
    for source, target in boxes.edges:
        (x1, y1), (x2, y2) = centre[source], centre[target]
        top, bottom = y1 + _BOX_HEIGHT / 2, y2 - _BOX_HEIGHT / 2
        curve = f"M{x1},{top} C{x1},{top + 30} {x2},{bottom - 30} {x2},{bottom}"
        parts.append(f'<path d="{curve}" fill="none" stroke="#9aa7b1"/>')
    for box, (x, y) in centre.items():
        colour = _NONE_RUN if not running[box] else _ALL_RUN if running[box] == calls[box] else _SOME_RUN
        parts.append(
            f'<rect x="{x - _BOX_WIDTH / 2}" y="{y - _BOX_HEIGHT / 2}" width="{_BOX_WIDTH}" '
            f'height="{_BOX_HEIGHT}" rx="6" fill="{colour}" stroke="#5b6b78"/>'
            f'<text x="{x}" y="{y - 3}">{escape(box)}</text>'
            f'<text x="{x}" y="{y + 13}" font-size="11">{running[box]} of {calls[box]} run</text>'
        )
    return "\n".join([*parts, "</svg>"])
