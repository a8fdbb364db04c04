"""Tells a table's headings from the titles, notes and units around them."""

import itertools
import re
from collections.abc import Sequence

from . import headings
from .cells import Cell, as_text, is_missing, is_value
from .sheet import SAMPLE, Row, Sheet

MOST_FOOTER = 30  # rows
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")  # of a spreadsheet


def find_header(sheet: Sheet, wanted: Sequence[str]) -> tuple[list[str], list[Row]]:
    """The headings, if there are any, and the rows of data. `wanted` are named by the user."""
    layout = _Layout(sheet)
    ranks, rows_of_values = layout.candidates(wanted), sheet.rows
    header: list[str] = []
    if ranks:
        best = max(ranks, key=ranks.__getitem__)
        header, rows_of_values = layout.names(best), sheet.rows[best + 1 :]
        if layout.has_row_numbers(len(header), rows_of_values):
            header = ["", *header]
        elif len(header) == 1 < len(layout.numeric):  # a title over a bare table
            header = []
        for k in range(best + 1, min(best + 3, len(layout.sample))):
            if not (header and layout.is_note(k)):
                break
            header, rows_of_values = _with_units(header, layout.names(k)), rows_of_values[1:]
    return header, [row for row in rows_of_values if not layout.is_comment(row[1])]


def footer_length(rows: Sequence[Row], width: int) -> int:
    """The last rows are notes if they are words, begin as prose, and stand apart from the table."""
    found = 0
    for count in range(1, min(len(rows), MOST_FOOTER + 1)):
        line, cells = rows[-count]
        text = " ".join(as_text(x) for x in cells if x != "")
        is_note = re.match(r"(?i)[^\W\d][\w ]*:(?!\d)|\u00a9|copyright\b", text)
        if not is_note and (any(map(is_value, cells)) or re.match(r"\d|#[A-Z]", text)):
            break
        is_prose = is_note or re.search(r"(?=.*[^\W\d]{2}).* \S", text)
        is_apart = line > rows[-count - 1][0] + 1 or (width > 1 and not any(cells[1:]))
        found = count if is_prose and is_apart else found
    return found


def are_row_numbers(cells: Sequence[Cell]) -> bool:
    texts = list(map(as_text, cells))
    return all(re.fullmatch(r"[0-9]{1,9}", x) for x in texts) and all(
        int(a) < int(b) for a, b in itertools.pairwise(texts)
    )


def _with_units(header: list[str], notes: list[str]) -> list[str]:
    pairs = itertools.zip_longest(header, notes[: len(header)], fillvalue="")
    return [f"{name} ({x.strip('()[]')})" if headings.is_unit(x) else name for name, x in pairs]


def _is_garbled(cell: Cell) -> bool:
    """Mostly digits, so more likely a datum than a word."""
    text = as_text(cell)
    return 2 * sum(map(str.isdigit, text)) >= len(text) > 3 or bool(_ERROR.fullmatch(text))


class _Layout:
    def __init__(self, sheet: Sheet) -> None:
        self.delimiter, self.sample = sheet.delimiter, [cells for _, cells in sheet.rows[:SAMPLE]]
        data = [x for x in self.sample if not as_text(x[0]).startswith("# ")] or self.sample
        body = list(itertools.zip_longest(*data[len(data) // 2 :], fillvalue=""))
        self.width = len(body)
        # Those where values belong.
        self.numeric = [
            k
            for k, cells in enumerate(body)
            if 0 < 2 * sum(map(is_value, cells)) >= sum(not is_missing(x) for x in cells)
        ] or list(range(self.width))
        self._words = [k for k in range(self.width) if k not in self.numeric]

    def is_like_data(self, k: int) -> bool:
        """A heading does not come again in its own column, as a label does."""
        cells, later = self.sample[k], self.sample[k + 1 :]
        return bool(self._words) and all(
            j < len(cells)
            and cells[j] != ""
            and any(x[j : j + 1] == cells[j : j + 1] and x != cells for x in later)
            for j in self._words
        )

    def census(self, cells: Sequence[Cell]) -> tuple[int, int]:
        """How many values, and how many words, stand where values belong."""
        own = [cells[k] for k in self.numeric if k < len(cells) and not is_missing(cells[k])]
        return (values := sum(is_value(x) or _is_garbled(x) for x in own)), len(own) - values

    def is_comment(self, cells: Sequence[Cell]) -> bool:
        first = as_text(cells[0])
        if first[:1] != "#" or is_missing(first) or _ERROR.fullmatch(first):
            return False
        return first[1:2] in ("", " ") or not self.census(cells)[0]

    def names(self, k: int) -> list[str]:
        """NumPy writes them as a comment."""
        first, *rest = map(as_text, self.sample[k])
        names = rest if first == "#" and self.delimiter == " " else [first.lstrip("# "), *rest]
        if self.delimiter == " " and len(names) > self.width:  # a unit goes with its heading
            names = re.sub(r"\0(?=[(\[])", " ", "\0".join(names)).split("\0")
        while len(names) > self.width and not names[-1]:
            names.pop()
        return names

    def is_note(self, k: int) -> bool:
        """A row of units or the like. In a lone column it could be a damaged datum."""
        values, words = self.census(self.sample[k])
        is_wide = len(self.numeric) > 1 or any(map(headings.is_unit, self.names(k)))
        is_wide &= not self.is_like_data(k)
        return not values and is_wide and (words > 0 or not any(map(is_value, self.sample[k])))

    def has_row_numbers(self, width: int, rows: Sequence[Row]) -> bool:
        """R gives them no heading."""
        fits = all(len(cells) == width + 1 and cells[-1] != "" for _, cells in rows)
        return (
            bool(rows)
            and self.delimiter in (" ", "\t")
            and fits
            and [as_text(cells[0]) for _, cells in rows] == [str(k + 1) for k in range(len(rows))]
        )

    def candidates(self, wanted: Sequence[str]) -> dict[int, tuple[int, ...]]:
        """The rows that could be the header, each with its merits."""
        ranks: dict[int, tuple[int, ...]] = {}
        keys, rows_of_values, is_settled = set(map(headings.key, wanted)), 0, False
        for k, cells in enumerate(self.sample):
            (values, words), names = self.census(cells), self.names(k)
            if k == 0 and len(names) > 1 and names == ["", *map(str, range(len(names) - 1))]:
                return {0: ()}  # pandas, for columns with no names
            if values and not words:
                # A preamble may have a line or two of numbers too.
                rows_of_values += 1
                if is_settled or rows_of_values > 2:
                    break
                continue
            if ranks and self.is_like_data(k):
                continue
            is_known, filled = any(map(headings.role, names)), sum(x != "" for x in cells)
            is_whole = not values and filled >= len(self.numeric)
            is_comment = self.is_comment(cells)
            if (is_comment and len(names) != self.width) or not words or (values and not is_known):
                continue
            if (rows_of_values and not (is_whole and is_known)) or (
                ranks
                and self.is_note(k)
                and any(map(headings.is_unit, names))
                and k - 1 in ranks
                and ranks[k - 1][1]
            ):
                continue
            is_wanted = any(
                headings.split_unit(x)[0] in keys or headings.key(x) in keys for x in names
            )
            ranks[k] = (
                is_wanted,
                is_whole,
                is_known,
                not is_comment,
                min(filled, len(self.numeric)),
                k,
            )
            is_settled |= is_whole
        return ranks
