"""The records of one file."""

from typing import Any

from .._stored import Stored, registered


@registered
class Records(Stored, list[Any]):
    """A list of records, with the name that a file gives to each."""

    def __init__(self, records: Any, names: list[str]) -> None:
        super().__init__(records)
        self.names = names

    def _arguments(self) -> dict[str, Any]:
        return {"records": list(self), "names": self.names}

    def __repr__(self) -> str:
        return f"<{len(self)} records, named {', '.join(self.names[:3])}{' ...' * (len(self) > 3)}>"
