"""Finding damage in a saved file before HDF5 reads it, since HDF5 may never return from a damaged one.

A file ends in a seal: a marker, and the SHA-256 of all before it. HDF5 records where its own part ends, and ignores
what follows. A file of formats 1 and 2 ends just there. So a damaged seal does not pass for an absent one.
"""

import hashlib
import re
import struct
from typing import BinaryIO

_MARKER = b"\nctsolver sha256 "
_SEAL_BYTES = len(_MARKER) + 64
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# By the version of HDF5's superblock: where it has the address of the end of the file.
_END_ADDRESS = {0: 40, 1: 44, 2: 28, 3: 28}
_ADDRESS = struct.Struct("<Q")
# A heap of strings opens with its size. Each entry opens with its number and size, and number 0 is the free space.
_HEAP, _ENTRY = re.compile(rb"GCOL\x01\0\0\0"), struct.Struct("<H6xQ")


def seal(image: memoryview) -> bytes:
    """What to write after these bytes."""
    return _MARKER + hashlib.sha256(image).hexdigest().encode()


def verify(file: BinaryIO) -> bool:
    """Whether the file has a seal. Raises ValueError if it is damaged."""
    head = file.read(_SEAL_BYTES)
    if not head.startswith(_SIGNATURE) or len(head) < _SEAL_BYTES or (version := head[8]) not in _END_ADDRESS:
        raise ValueError("this is not an HDF5 file")
    file.seek(0)
    data = file.read()
    if _ADDRESS.unpack_from(head, _END_ADDRESS[version]) == (len(data),):
        if not all(_is_whole_heap(data, found.start()) for found in _HEAP.finditer(data)):
            raise ValueError("a heap of strings is damaged")
        return False
    if seal(memoryview(data)[:-_SEAL_BYTES]) != data[-_SEAL_BYTES:]:
        raise ValueError("the checksum differs")
    return True


def _is_whole_heap(data: bytes, start: int) -> bool:
    """Without a seal, HDF5's own checksums cover the arrays but not the strings, where an empty entry is endless."""
    if (place := start + _ENTRY.size) > len(data) or (end := start + _ENTRY.unpack_from(data, start)[1]) > len(data):
        return False
    while place + _ENTRY.size <= end:
        number, size = _ENTRY.unpack_from(data, place)
        if number == 0:
            return place + size == end
        place += _ENTRY.size + size + -size % 8
    return place <= end
