"""The columns of a data frame or of a Parquet file."""

import io
from typing import Any

import numpy as np

from .._base.errors import DataError
from .bulk import BulkCells
from .cells import Cell
from .sheet import SAMPLE


def is_frame(value: Any) -> bool:
    """Of pandas, Polars or Arrow."""
    return hasattr(value, "columns") and (hasattr(value, "iloc") or hasattr(value, "to_pandas"))


def read_parquet(content: bytes) -> Any:
    try:
        import pandas
        import pyarrow
    except ImportError:
        raise ImportError("Parquet files need two packages: pip install pandas pyarrow") from None
    try:
        return pandas.read_parquet(io.BytesIO(content))
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(
            f"it is no Parquet file that can be read ({error}); copy it again"
        ) from None


def columns_of(frame: Any) -> list[tuple[str, BulkCells]]:
    """An index comes first, unless it only numbers the rows."""
    frame = frame if hasattr(frame, "iloc") else frame.to_pandas()
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    headings = [" ".join(map(str, x)).strip() if isinstance(x, tuple) else x for x in frame.columns]
    return [
        (x if isinstance(x, str) else "", _cells(frame.iloc[:, k])) for k, x in enumerate(headings)
    ]


def _cells(series: Any) -> BulkCells:
    if str(series.dtype).startswith("period"):
        series = series.dt.to_timestamp()
    if getattr(series.dtype, "tz", None) is not None:
        series = series.dt.tz_convert(None)
    values, kind = None, series.dtype.kind
    if kind in "Mm" and isinstance(series.dtype, np.dtype):
        values = series.to_numpy()
    elif kind in "biuf":
        values = series.to_numpy(float, na_value=np.nan)

    def texts(own: Any) -> list[str]:
        return [
            x if is_known else ""
            for x, is_known in zip(map(str, own.tolist()), own.notna(), strict=True)
        ]

    head: list[Cell] = [x.strip() for x in texts(series.iloc[:SAMPLE])]
    return BulkCells(
        head,
        len(series),
        values,
        lambda: np.array([x.strip().encode() for x in texts(series)], "S"),
    )
