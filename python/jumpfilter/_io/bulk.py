"""Long columns, which a parser reads at once where the first rows have shown the layout."""

import contextlib
import functools
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .cells import Cell

Texts = NDArray[np.bytes_]  # in UTF-8

_DATE = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?"
_TYPES = {
    "f8": re.compile(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?", re.ASCII),
    "M8": re.compile(_DATE, re.ASCII),
    "Z": re.compile(_DATE + r"(Z|[+-]\d\d:?\d\d)", re.ASCII),
}
_NULLS = ["", "NA", "NaN", "null"]
_WIDEST = 200  # bytes of a cell; a longer one is left to the reader of single cells


class BulkCells(Sequence[Cell]):
    """`values` are the cells as numbers or times, if they are known to be such. Their text is then
    loaded only if it is asked for."""

    def __init__(
        self, head: list[Cell], count: int, values: NDArray[Any] | None, load: Callable[[], Texts]
    ) -> None:
        self._head, self._count, self.values, self._load = head, count, values, load

    @functools.cached_property
    def texts(self) -> Texts:
        return self._load()

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self._head[index] if 0 <= index < len(self._head) else self.texts[index].decode()
        if index.indices(self._count)[1] <= len(self._head):
            return self._head[index]
        return list(map(bytes.decode, self.texts[index].tolist()))

    def __iter__(self) -> Iterator[Cell]:
        yield from self._head
        yield from self[len(self._head) :]


def read_bulk(
    content: bytes, body: slice, delimiter: str, heads: Sequence[list[Cell]], may_be_plain: bool
) -> list[BulkCells] | None:
    """`heads` are the first cells of each column. None unless each line is a whole row."""
    for rare, odd in [(b"#", b"\n#"), (b'"', b' "')][: 1 + (delimiter != " ")]:
        if rare in content and content.find(odd, body.start, body.stop) >= 0:
            return None
    if b'"' in content and content.count(b'"', body.start, body.stop) % 2:
        return None
    parser = _Parser(memoryview(content)[body], delimiter, heads)
    if max(parser.widths) > _WIDEST or (delimiter == " " and not content.isascii()):
        return None
    types = [_type_of(own, may_be_plain) for own in heads]
    columns = (
        parser.by_arrow(types) or parser.by_numpy(types) or parser.by_numpy([None] * len(types))
    )
    if columns is None:
        return None
    return [
        BulkCells(head, parser.count, None, functools.partial(parser.texts, k, x))
        if x is not None and x.dtype.kind == "S"
        else BulkCells(
            head,
            parser.count,
            None if x is None or np.isinf(x).any() else x,
            functools.partial(parser.texts, k),
        )
        for k, (head, x) in enumerate(zip(heads, columns, strict=True))
    ]


def _type_of(head: Sequence[Cell], may_be_plain: bool) -> str | None:
    for name, pattern in list(_TYPES.items())[not may_be_plain :]:
        known = [x for x in head if x not in _NULLS]
        if known and all(pattern.fullmatch(str(x)) for x in known):
            return name
    return None


class _Parser:
    """Each way gives an array for each column, or None for one whose text is still to be loaded."""

    def __init__(self, body: memoryview, delimiter: str, heads: Sequence[list[Cell]]) -> None:
        self._body, self._delimiter = body, delimiter or "\x01"
        self.widths = [max(len(str(x).encode()) for x in own) + 8 for own in heads]
        codes = np.frombuffer(body, np.uint8)[:-1]
        self.count = 1 + sum(
            int(np.count_nonzero(codes[k : k + 2**17] == 10)) for k in range(0, len(codes), 2**17)
        )

    def by_arrow(self, types: Sequence[str | None]) -> list[Any] | None:
        """It is several times as fast as NumPy's, where it is installed."""
        try:
            import pyarrow
            from pyarrow import csv
        except ImportError:
            return None
        names = list(map(str, range(len(types))))
        known = {
            "f8": pyarrow.float64(),
            "M8": pyarrow.timestamp("us"),
            "Z": pyarrow.timestamp("us", "UTC"),
        }
        typed = {name: known[x] for name, x in zip(names, types, strict=True) if x}
        if not typed or self._delimiter == " " or not self._delimiter.isascii():
            return None
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(self._body),
                csv.ReadOptions(use_threads=False, column_names=names),
                csv.ParseOptions(delimiter=self._delimiter),
                csv.ConvertOptions(
                    column_types=typed, null_values=_NULLS, include_columns=list(typed)
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        found = {name: table[name].to_numpy() for name in typed}
        if len(table) != self.count or np.all([np.isnan(x) for x in found.values()], 0).any():
            return None
        return list(map(found.get, names))

    def by_numpy(self, types: Sequence[str | None]) -> list[Any] | None:
        own = [x if x == "f8" else f"S{n}" for x, n in zip(types, self.widths, strict=True)]
        try:
            table = self._load(own)
        except ValueError:
            return None
        columns = [table[str(k)] for k in range(len(own))]
        has_blank_rows = "f8" not in own and np.all([x == b"" for x in columns], 0).any()
        return None if len(table) != self.count or has_blank_rows else columns

    def texts(self, place: int, found: Texts | None = None) -> Texts:
        while found is None or as_matrix(found)[:, -1].any():  # it may have been cut short
            self.widths[place] *= 1 if found is None else 2
            found = self._load([f"S{self.widths[place]}"], place)["0"]
        return np.char.strip(found)

    def _load(self, types: Sequence[str], place: int | None = None) -> Any:
        delimiter = None if self._delimiter == " " else self._delimiter
        dtype = [(str(k), own) for k, own in enumerate(types)]
        # As Latin-1, each byte passes through as it is.
        lines = io.TextIOWrapper(io.BytesIO(self._body), "latin-1", newline="\n")
        with warnings.catch_warnings(action="ignore"):
            return np.loadtxt(lines, dtype, None, delimiter, usecols=place, ndmin=1, quotechar='"')


def as_matrix(texts: Texts) -> NDArray[np.uint8]:
    return np.ascontiguousarray(texts).view(np.uint8).reshape(len(texts), texts.itemsize)


def distinct(texts: Texts) -> tuple[list[str], NDArray[np.intp]]:
    """In the order in which they first come, and the place of each text among them."""
    is_new = np.append(True, texts[1:] != texts[:-1])[: len(texts)]
    runs = texts[is_new].tolist()
    places = {text: k for k, text in enumerate(dict.fromkeys(runs))}
    of_runs = np.fromiter(map(places.__getitem__, runs), np.intp, len(runs))
    return [text.decode().strip() for text in places], of_runs[np.cumsum(is_new) - 1]


def plain_numbers(texts: Texts, decimal: str) -> Floats:
    """NaN for a cell that holds more than digits, signs, an exponent and that decimal mark."""
    allowed = np.zeros(256, bool)
    allowed[list(b"\x000123456789+-eE" + decimal.encode())] = True
    matrix, found = as_matrix(texts), np.full(len(texts), np.nan)
    is_plain = allowed[matrix].all(axis=1) & ((matrix - 48) < 10).any(axis=1)
    own = matrix[is_plain]
    own[own == ord(decimal)] = ord(".")
    with contextlib.suppress(ValueError):
        found[is_plain] = own.view(texts.dtype).ravel().astype(float)
    return found


def without_clocks(texts: Texts, keeps_hours: bool) -> tuple[Texts, NDArray[np.int64]]:
    """Sets the digits of each time of day to zero, which leaves few distinct texts. Also returns
    the nanoseconds that those digits stood for."""
    matrix, taken = np.pad(as_matrix(texts), ((0, 0), (3, 8))), np.zeros(len(texts), np.int64)
    colons = (matrix == ord(":")).argmax(axis=1)
    for place in np.flatnonzero(np.bincount(colons)[1:]) + 1:
        rows = slice(None) if np.all(colons == place) else colons == place
        own = np.ascontiguousarray(matrix[rows, place - 3 : place + 16].T)

        def take(first: int, most: int, is_valid: Any, own: Any = own) -> tuple[Any, Any]:
            tens, ones = own[first] - 48, own[first + 1] - 48
            is_valid = is_valid & (tens < 10) & (ones < 10) & (10 * tens + ones < most)
            own[first : first + 2] -= (digits := np.array([tens, ones]) * is_valid)
            return 10 * digits[0].astype(np.int64) + digits[1], is_valid

        hours = take(1, 24, (own[0] - 48 >= 10) & (not keeps_hours))[0]
        minutes, is_valid = take(4, 60, True)
        seconds, is_valid = take(7, 60, is_valid & (own[6] == ord(":")))
        total = ((hours * 60 + minutes) * 60 + seconds) * 10**9
        is_valid &= (own[9] == ord(".")) | (own[9] == ord(","))
        for k in range(10, len(own)):
            if not (is_valid := is_valid & (own[k] - 48 < 10)).any():
                break
            own[k] -= (digit := (own[k] - 48) * is_valid)
            total += digit.astype(np.int64) * 10 ** (18 - k)
        matrix[rows, place - 3 : place + 16], taken[rows] = own.T, total
    return np.ascontiguousarray(matrix[:, 3:-8]).view(texts.dtype).ravel(), taken
