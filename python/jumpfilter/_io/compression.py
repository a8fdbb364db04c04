"""Unpacks a compressed file, whatever its name."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from typing import IO, Any

from .._base.errors import DataError
from .._base.memory import free_memory

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_OPENERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
_OF_WORKBOOKS = {"[Content_Types].xml", "mimetype"}
SUFFIXES = (".gz", ".bz2", ".xz", ".zip")


def unpacked(content: bytes) -> bytes:
    try:
        if (stream := _open(content)) is None:
            return content
        most, parts, size = free_memory() / 8, [], 0
        while part := stream.read(1 << 24):
            parts.append(part)
            if (size := size + len(part)) > most:
                raise DataError("it unpacks to more than the memory can hold; cut it into parts")
    except (
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        RuntimeError,
    ) as error:
        raise DataError(f"it cannot be unpacked ({error}); copy it again") from None
    return b"".join(parts)


def _open(content: bytes) -> IO[bytes] | None:
    source = io.BytesIO(content)
    for mark, opener in _OPENERS.items():
        if content.startswith(mark):
            return opener(source)  # type: ignore[no-any-return]
    if not (content.startswith(b"PK\x03\x04") and zipfile.is_zipfile(source)):
        return None
    archive = zipfile.ZipFile(source)
    names = [x for x in archive.namelist() if not x.endswith("/") and "__MACOSX" not in x]
    if _OF_WORKBOOKS & set(names):
        return None
    if len(names) != 1:
        raise DataError(f"it is an archive of {len(names)} files; unpack the one to be read")
    return archive.open(names[0])
