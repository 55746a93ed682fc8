"""A check of the framing of a version 5 .mat file.

SciPy's compiled reader trusts it: it allocates whatever a tag claims, and crashes on a type code that it does not know.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from typing import BinaryIO

from .common import MAX_ENTRIES, BadFile

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_COMPLEX_FLAG = 0x800
_DAMAGED = "the file is damaged or cut short ({}); copy or save it again"


def check_tags(stream: BinaryIO) -> None:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"
    while (start := stream.tell()) < size:
        kind, length = _unpack(order + "II", stream)
        if start + 8 + length > size:
            raise BadFile(_DAMAGED.format(f"a variable claims {length:,} bytes, and {size - start - 8:,} are left"))
        if kind == _COMPRESSED:
            content = _Inflated(stream, length)
            _check_array(content, order, 8 + _unpack(order + "II", content)[1])
        elif kind == _MATRIX:
            _check_array(stream, order, start + 8 + length)
        else:
            raise BadFile(_DAMAGED.format(f"unknown type {kind} at byte {start}"))
        stream.seek(start + 8 + length)


class _Inflated:
    """The content of a compressed variable, to be read forwards only. Little of it is in memory at a time."""

    def __init__(self, stream: BinaryIO, length: int) -> None:
        self._pieces = (stream.read(min(2**14, length - done)) for done in range(0, length, 2**14))
        self._inflater = zlib.decompressobj()
        self._data, self._start, self._position = b"", 0, 0

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        self._position = position

    def read(self, size: int) -> bytes:
        while self._start + len(self._data) < self._position + size and (piece := next(self._pieces, None)):
            passed = min(self._position - self._start, len(self._data))
            self._data, self._start = self._data[passed:] + self._inflater.decompress(piece), self._start + passed
        at = self._position - self._start
        self._position += size
        return self._data[at : at + size]


def _check_array(stream: BinaryIO | _Inflated, order: str, end: int) -> None:
    """An array is its flags, its dimensions, its name, and then its data or its member arrays."""
    kinds: list[int] = []
    flags, cells, room = 0, 0, end - stream.tell()
    while (start := stream.tell()) < end:
        kind, length = _unpack(order + "II", stream)
        stop = start + 8 + length
        if kind >> 16:  # up to four bytes share the tag's own eight
            kind, length, stop = kind & 0xFFFF, 0, start + 8
        if stop > end or kind not in _DATA_TYPES | {_MATRIX} or (not kinds and length != 8):
            raise BadFile(_DAMAGED.format(f"a bad tag at byte {start}"))
        if not kinds:
            (flags,) = _unpack(order + "I", stream)
        elif len(kinds) == 1 and flags & 0xFF <= _LAST_NUMERIC:
            cells = math.prod(_unpack(f"{order}{min(length // 4, 32)}I", stream))
        elif kind == _MATRIX:
            _check_array(stream, order, stop)
        kinds.append(kind)
        stream.seek(stop + -(stop - start) % 8)
    array_class = flags & 0xFF
    if _CHAR <= array_class <= _LAST_NUMERIC:
        parts = 4 + 2 * (array_class == _SPARSE) + bool(flags & _COMPLEX_FLAG)
        if len(kinds) != parts or _MATRIX in kinds:
            raise BadFile(_DAMAGED.format(f"the array that ends at byte {end} has the wrong parts"))
    if array_class in (_CELL, _STRUCT, _OBJECT, _CHAR) and cells > min(room, MAX_ENTRIES):
        raise BadFile(_DAMAGED.format(f"an array claims {cells:,} members in {room:,} bytes"))


def _unpack(form: str, stream: BinaryIO | _Inflated) -> tuple[int, ...]:
    data = stream.read(struct.calcsize(form))
    if len(data) < struct.calcsize(form):
        raise BadFile(_DAMAGED.format("it ends within a tag"))
    return struct.unpack(form, data)
