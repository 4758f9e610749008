"""One report, laid out for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

_WIDTH = 96


class Table(NamedTuple):
    """The first `labels` columns are text, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


class Section(NamedTuple):
    title: str
    blocks: Sequence[str | Table]


def shown(value: Any, digits: int = 4) -> str:
    """A cell. NaN, which stands for unknown, is a dash."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def printable(text: str) -> str:
    """A line break or a terminal's control code in a user's name is shown, and not obeyed."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda sign: repr(sign[0])[1:-1], text)


def as_text(sections: Sequence[Section]) -> str:
    def lines(block: str | Table) -> list[str]:
        if isinstance(block, str):
            return textwrap.wrap(printable(block), _WIDTH)
        rows = [list(map(printable, row)) for row in (block.header, *block.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligns = ["<" if k < block.labels else ">" for k in range(len(widths))]
        return ["   ".join(map("{:{}{}}".format, row, aligns, widths)).rstrip() for row in rows]

    def body(blocks: Sequence[str | Table]) -> str:
        return textwrap.indent("\n\n".join("\n".join(lines(block)) for block in blocks), "  ")

    return "\n\n".join(f"{title}\n{body(blocks)}" for title, blocks in sections)


def as_html(sections: Sequence[Section]) -> str:
    def row(cells: Sequence[str], tag: str, labels: int) -> str:
        sides = ["left" if k < labels else "right" for k in range(len(cells))]
        marked = (
            f'<{tag} style="text-align: {side}; padding: 0.2em 0.8em">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    def element(block: str | Table) -> str:
        if isinstance(block, str):
            return f"<p>{html.escape(block)}</p>"
        head = row(block.header, "th", block.labels)
        body = "".join(row(cells, "td", block.labels) for cells in block.rows)
        return f'<table style="margin: 0.6em 0"><thead>{head}</thead><tbody>{body}</tbody></table>'

    parts = (f"<h4>{html.escape(title)}</h4>{''.join(map(element, blocks))}" for title, blocks in sections)
    return f"<div>{''.join(parts)}</div>"
