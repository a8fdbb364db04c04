"""What the usual headings of columns mean."""

import re

from .._base.time import SECONDS

_ROLES = {
    "time": "t time times date dates datetime timestamp year years day days hour hours second "
    "seconds month minute minutes elapsed eventtime spiketime datum zeit temps fecha tiempo tempo",
    "start": "start left from begin starttime",
    "end": "end right to stop endtime",
    "duration": "duration durations dur dwell dwells dwelltime length interval sojourn dauer",
    "value": "value values y observed measurement wert valeur valor",
    "path": "z path cumulative",
    "increment": "dz increment increments",
    "count": "count counts events cases",
    "mark": "mark marks kind",
    "label": "label labels state level class open zustand",
    "record": "id record group subject patient ptnum trial burst sweep series ticker symbol",
    "unusable": "unusable",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_UNITS = {unit.lower(): unit for unit in SECONDS if unit != "Y"} | {
    spelling: unit
    for unit, spellings in {
        "s": "sec secs",
        "ms": "msec msecs",
        "us": "\u03bcs usec \u03bcsec",
        "min": "mins",
        "h": "hr hrs",
        "W": "wk wks",
        "Y": "yr yrs",
    }.items()
    for spelling in spellings.split()
}
_NOTE = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")


def key(heading: str) -> str:
    """Equal for headings that differ only in letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", heading.casefold())


def split_unit(heading: str) -> tuple[str, str | None]:
    """The key without a note in brackets, and the unit of time that the heading states."""
    folded = heading.casefold()
    note = _NOTE.search(folded) or re.search(r"(?:[ _/.,-]+|(?<=^time))(\w+)\.?$", folded)
    unit = _UNITS.get(note[1].strip() if note else folded * (len(folded) > 1))
    return key(folded[: note.start()] if note and (unit or note.re is _NOTE) else folded), unit


def role(heading: str) -> str | None:
    """The components of a vector, such as value_0 and value_1, share one."""
    stem = split_unit(re.sub(r"_\d+$", "", heading))[0]
    if stem not in _ROLE_OF and re.search(r"[ _]id$", heading.casefold()):
        return "record"
    return _ROLE_OF.get(stem)


def is_unit(cell: str) -> bool:
    return cell.casefold() in _UNITS or bool(_NOTE.fullmatch(cell))
