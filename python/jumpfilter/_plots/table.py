"""The compact view of a result or a fit in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_ROWS = 40


def html_table(
    caption: str,
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    notes: Iterable[str] = (),
) -> str:
    """The first cell of a row is its heading."""

    def row(cells: Sequence[str], tag: str = "td") -> str:
        first, *rest = map(escape, cells)
        return f"<tr><th>{first}</th>{''.join(f'<{tag}>{x}</{tag}>' for x in rest)}</tr>"

    more = [f"There are {len(rows) - _MOST_ROWS:,} more rows."] * (len(rows) > _MOST_ROWS)
    body = "".join(map(row, rows[:_MOST_ROWS]))
    table = f"<table><thead>{row(headings, 'th')}</thead><tbody>{body}</tbody></table>"
    below = "".join(f"<p><small>{escape(x)}</small></p>" for x in [*more, *notes])
    return f"<div><p>{escape(caption)}</p>{table if rows else ''}{below}</div>"
