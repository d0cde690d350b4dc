"""Capture files: reading pcap and pcapng of either byte order, gzipped or not, and writing pcap.

The formats are those of the IETF drafts draft-ietf-opsawg-pcap and draft-ietf-opsawg-pcapng.
"""

import contextlib
import gzip
import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from listdec_jax.errors import InputError
from listdec_jax.storage.files import STANDARD_STREAM, existing_file

_SNAP_LENGTH = 1 << 18  # the longest link frame that a file of ours may hold; tcpdump's default
_MAX_RECORD_SIZE = 1 << 24  # a larger length is taken for damage, so that it is never allocated
_GZIP_FIRST_BYTE = b"\x1f"

_PCAP_MAGIC = 0xA1B2C3D4
_PCAP_NANOSECOND_MAGIC = 0xA1B23C4D
_PCAP_VERSION = (2, 4)
_PCAP_BYTE_ORDERS = {
    struct.pack(f"{order}I", magic): order
    for order in "<>"
    for magic in (_PCAP_MAGIC, _PCAP_NANOSECOND_MAGIC)
}
_LINK_TYPE_MASK = 0xFFFF  # the field's other bits describe the FCS

# The block types of pcapng. The first reads the same in both byte orders, and opens the file.
_SECTION_HEADER = b"\n\r\r\n"
_INTERFACE_DESCRIPTION = 1
_SIMPLE_PACKET = 3
_ENHANCED_PACKET = 6
# Every block has a type, a length and at least four bytes more. In a section header, those four are the
# byte-order magic 0x1A2B3C4D, without which the length cannot be read.
_BLOCK_START_SIZE = 12
_LITTLE_ENDIAN_FIRST_BYTE = 0x4D


class Captured(NamedTuple):
    """One record of a capture file."""

    link_type: int
    data: bytes
    whole: bool  # False if the capture kept only the link frame's start


class Capture:
    """Iterates over the records of a capture file, a named pipe or standard input.

    Attributes:
      path: Where the capture is read from.
      is_live: Whether that is a pipe, which can be read only once.
      cut_off: Whether an iteration ended early, because the file stops or is broken inside a record.
    """

    def __init__(self, path: Path) -> None:
        self.is_live = str(path) == STANDARD_STREAM or path.is_fifo()
        self.path = path if self.is_live else existing_file(path)
        self.cut_off = False

    def __iter__(self) -> Iterator[Captured]:
        with contextlib.ExitStack() as stack:
            piped = str(self.path) == STANDARD_STREAM
            file: Any = sys.stdin.buffer if piped else stack.enter_context(self.path.open("rb"))
            try:
                if file.peek(1).startswith(_GZIP_FIRST_BYTE):
                    file = stack.enter_context(gzip.open(file))
                magic = file.read(4)
                if magic == _SECTION_HEADER:
                    yield from _read_pcapng(file)
                elif magic in _PCAP_BYTE_ORDERS:
                    yield from _read_pcap(file, _PCAP_BYTE_ORDERS[magic])
                else:
                    raise InputError(f"{self.path}: not a pcap or pcapng capture")
            except (EOFError, IndexError, struct.error, zlib.error, gzip.BadGzipFile):
                self.cut_off = True


def file_header(link_type: int) -> bytes:
    """Returns the bytes that open a pcap file."""
    return struct.pack("<IHH8xII", _PCAP_MAGIC, *_PCAP_VERSION, _SNAP_LENGTH, link_type)


def record(link_frame: bytes, seconds: float) -> bytes:
    """Returns the pcap record of a link frame that was captured whole, at time `seconds`."""
    whole_seconds, microseconds = divmod(round(seconds * 1e6), 10**6)
    return struct.pack("<4I", whole_seconds, microseconds, len(link_frame), len(link_frame)) + link_frame


def _read_pcap(file: BinaryIO, order: str) -> Iterator[Captured]:
    """Reads a pcap file from just after its magic number. `order` is the byte order, as `struct` has it."""
    rest_of_file_header = struct.Struct(f"{order}16xI")
    record_header = struct.Struct(f"{order}8xII")
    (link_type,) = rest_of_file_header.unpack(file.read(rest_of_file_header.size))
    while header := file.read(record_header.size):
        captured_length, original_length = record_header.unpack(header)
        data = _read_exactly(file, captured_length)
        yield Captured(link_type & _LINK_TYPE_MASK, data, captured_length >= original_length)


def _read_pcapng(file: BinaryIO) -> Iterator[Captured]:
    """Reads a pcapng file from just after its first block's type."""
    order = "<"
    link_types: list[int] = []  # of the section's interfaces
    start = _SECTION_HEADER + file.read(_BLOCK_START_SIZE - len(_SECTION_HEADER))
    while start:
        if start.startswith(_SECTION_HEADER):
            order = "<" if start[8] == _LITTLE_ENDIAN_FIRST_BYTE else ">"
            link_types = []
        block_type, block_size, body = struct.unpack(f"{order}II4s", start)
        body += _read_exactly(file, block_size - _BLOCK_START_SIZE)
        if block_type == _INTERFACE_DESCRIPTION:
            link_types += struct.unpack_from(f"{order}H", body)
        elif block_type == _ENHANCED_PACKET:
            fields = f"{order}I8xII"  # skips the timestamp
            interface, captured_length, original_length = struct.unpack_from(fields, body)
            offset = struct.calcsize(fields)
            data = body[offset : offset + captured_length]
            yield Captured(link_types[interface], data, captured_length >= original_length)
        elif block_type == _SIMPLE_PACKET:
            (original_length,) = struct.unpack_from(f"{order}I", body)
            padded = body[4:-4]  # between that length and the block's closing one
            yield Captured(link_types[0], padded[:original_length], len(body) - 8 >= original_length)
        start = file.read(_BLOCK_START_SIZE)


def _read_exactly(file: BinaryIO, size: int) -> bytes:
    """Reads `size` bytes. Raises `EOFError` if there are fewer, or if no record can have that size."""
    if not 0 <= size <= _MAX_RECORD_SIZE:
        raise EOFError
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data
