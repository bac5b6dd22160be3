"""Reading .mat files through SciPy, once they are known to be no larger than they look."""

import io
import math
import struct
import zlib
from functools import partial
from typing import Any

import numpy as np

from epimacro.dynare.matlab.recording import Recorder
from epimacro.dynare.matlab.values import (
    MAX_ELEMENTS,
    Array,
    Deferred,
    Unknown,
    boxed,
    matrix,
    require_size,
    shaped,
)
from epimacro.errors import InputError

MAX_BYTES = 100_000_000
MAX_PARTS, MAX_DEPTH = 200_000, 30
_ARRAY, _COMPRESSED = 14, 15
#: The codes of numbers and text. SciPy's reader can crash on any other.
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17


def read_mat(content: bytes, name: str, recorder: Recorder) -> dict[str, Any]:
    from scipy.io import loadmat

    if content[124:128] not in (b"\0\1IM", b"\1\0MI") or not all(content[:4]):
        raise InputError(f"{name} is not in Matlab's formats 5 to 7. Save it again with -v7.")
    try:
        _Survey("<" if content[126:128] == b"IM" else ">").parts(memoryview(content)[128:], 0)
        found = loadmat(
            io.BytesIO(content), chars_as_strings=False, mat_dtype=False, spmatrix=False
        )
        flags = {key for key, _, kind in _listed(content) if kind == "logical"}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception:  # SciPy raises errors of a dozen kinds for a damaged file.
        raise InputError(f"{name} is damaged, and cannot be read.") from None
    return {
        key: Deferred(partial(_converted, value, recorder, key in flags))
        for key, value in found.items()
        if not key.startswith("__")
    }


def _listed(content: bytes) -> list[Any]:
    from scipy.io import whosmat

    try:
        return whosmat(io.BytesIO(content))
    except (TypeError, ValueError):  # It cannot list an object, which has no size.
        return []


class _Survey:
    """Walks the file's own tags, since SciPy allocates whatever they claim."""

    def __init__(self, order: str) -> None:
        self.order, self.bytes, self.count = order, 0, 0

    def parts(self, data: Any, depth: int) -> list[tuple[int, Any]]:
        found, position = [], 0
        while position < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, position)
            start, end = position + 8, position + 8 + size + -size % 8 * (kind != _COMPRESSED)
            if kind >> 16:
                kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            body, position, self.count = data[start : start + size], end, self.count + 1
            if self.count > MAX_PARTS or depth > MAX_DEPTH:
                raise InputError(f"It is over the limit of {MAX_PARTS:,} parts, {MAX_DEPTH} deep.")
            if len(body) < size or kind not in {*_PLAIN, _ARRAY, *[_COMPRESSED] * (not depth)}:
                raise ValueError
            if kind == _COMPRESSED:
                self.parts(memoryview(self._unpacked(body)), 1)
            elif kind == _ARRAY and size:
                self._check_array(self.parts(body, depth + 1))
            found.append((kind, body))
        return found

    def _unpacked(self, body: Any) -> bytes:
        unpacked = zlib.decompressobj().decompress(body, MAX_BYTES - self.bytes + 1)
        self.bytes += len(unpacked)
        if self.bytes > MAX_BYTES:
            raise InputError(f"It unpacks to more than the limit of {MAX_BYTES // 10**6} MB.")
        return unpacked

    def _check_array(self, parts: list[tuple[int, Any]]) -> None:
        flags = struct.unpack_from(f"{self.order}I", parts[0][1])[0]
        kind, complex_parts = flags & 0xFF, bool(flags & 0x800)
        if kind in (_OPAQUE, _FUNCTION):
            return
        size = math.prod(np.abs(np.frombuffer(parts[1][1], f"{self.order}i4")).tolist())
        if size > MAX_ELEMENTS and kind != _SPARSE:
            raise InputError(f"An array is over the limit of {MAX_ELEMENTS:,} entries.")
        if kind in (_CELL, _STRUCT, _OBJECT):
            fields = 1
            if kind != _CELL:
                width, names = (body for _, body in parts[3 + (kind == _OBJECT) :][:2])
                fields = len(names) // max(struct.unpack_from(f"{self.order}i", width)[0], 1)
            fits = size * fields == sum(code == _ARRAY for code, _ in parts) and size <= MAX_PARTS
        else:
            wanted = 4 + 2 * (kind == _SPARSE) + complex_parts
            fits = len(parts) == wanted and all(code in _PLAIN for code, _ in parts)
        if not fits:
            raise ValueError


def _converted(value: Any, recorder: Recorder, logical: bool = False) -> Any:
    if hasattr(value, "toarray"):
        require_size(value.shape)
        try:
            value.tocsc().check_format()
        except ValueError:
            return Unknown("This sparse matrix in a .mat file is damaged.", recorder.place)
        value = value.toarray()
    if type(value) is not np.ndarray or value.dtype.kind not in "OVUbiuf":
        return Unknown("This kind of value in a .mat file is not supported.", recorder.place)
    value = shaped(value)
    if value.dtype.kind == "U":
        codes = np.ascontiguousarray(value, "<U1").view("<u4")
        return recorder.admit(Array(codes.astype(float), "char"))
    if value.dtype.kind not in "OV":
        return recorder.admit(matrix(value.astype(bool) if logical else value))
    recorder.spend(value.size)
    items: list[Any] = [
        {name: Deferred(partial(_converted, item[name], recorder)) for name in value.dtype.names}
        if value.dtype.names
        else Deferred(partial(_converted, item, recorder))
        for item in value.ravel("F")
    ]
    return boxed(items, "struct" if value.dtype.names else "cell", value.shape)
