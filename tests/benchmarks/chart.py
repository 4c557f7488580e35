"""Draws how much of its budget each row with a target uses."""

from html import escape

_WIDTH, _TOP, _STEP = 940, 62, 24
_LEFT, _BUDGET = 410, 240  # where bars start, and the length of one that is just on target
_LONGEST = 1.25


def chart(rows):
    rows = [row for row in rows if row.target is not None]
    height, line = _TOP + _STEP * len(rows) + 12, _LEFT + _BUDGET
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#1f2328">',
        f'<rect width="{_WIDTH}" height="{height}" fill="#fff"/>',
        '<text x="16" y="26" font-size="15" font-weight="bold">'
        "Cost as a share of what the target allows: shorter is better</text>",
        *(part for number, row in enumerate(rows) for part in _bar(row, _TOP + _STEP * number)),
        f'<line x1="{line}" x2="{line}" y1="{_TOP - 6}" y2="{height - 12}" stroke="#1f2328"/>',
        f'<text x="{line}" y="{_TOP - 12}" text-anchor="middle">target</text>',
        "</svg>\n",
    ]
    return "\n".join(parts)


def _bar(row, top):
    used, allowed = (row.target, row.judged) if row.at_most is None else (row.judged, row.target)
    share = used / allowed if allowed else _LONGEST if used else 0
    colour = "#2f7fc1" if row.met else "#d1491f"
    figure = f"{row.show(row.judged)} ({row.show_target()})"
    work, length = row.work.replace("`", ""), round(_BUDGET * min(share, _LONGEST))
    yield f'<text x="{_LEFT - 10}" y="{top + 13}" text-anchor="end">{escape(work)}</text>'
    yield f'<rect x="{_LEFT}" y="{top}" width="{_BUDGET}" height="16" fill="#eef1f4"/>'
    yield f'<rect x="{_LEFT}" y="{top}" width="{length}" height="16" fill="{colour}"/>'
    yield f'<text x="{_LEFT + _BUDGET * _LONGEST + 10:.0f}" y="{top + 13}">{escape(figure)}</text>'
