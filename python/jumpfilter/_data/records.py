"""The records of one file."""

from collections.abc import Iterable
from typing import Any, TypeVar

from .._stored import Stored, registered

_Record = TypeVar("_Record")


@registered
class Records(Stored, list[_Record]):
    """A list of the records in one file, as `read` returns it when it is given `by`.

    It can be passed to `filter` or `fit` as any list of records can.

    Attributes
    ----------
    names : list of str
        The name of each record, in the same order. Pieces that were cut from one record share its
        name.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("wells.csv").write_text("well,time,value\\nA,0,1.5\\nA,1,1.7\\nB,0,0.9\\n")
    >>> wells = jf.Samples.read("wells.csv", by="well")
    >>> {name: len(record.times) for name, record in zip(wells.names, wells)}
    {'A': 2, 'B': 1}
    """

    def __init__(self, records: Iterable[_Record], names: list[str]) -> None:
        super().__init__(records)
        self.names = names

    def _arguments(self) -> dict[str, Any]:
        return {"records": list(self), "names": self.names}

    def __repr__(self) -> str:
        return f"<{len(self)} records, named {', '.join(self.names[:3])}{' ...' * (len(self) > 3)}>"
