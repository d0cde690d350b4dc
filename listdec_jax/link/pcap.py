"""Capture files: reading pcap and pcapng of either byte order, gzipped or not, and writing pcap."""

import contextlib
import gzip
import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from listdec_jax.errors import InputError
from listdec_jax.files import STANDARD_STREAM, existing_file

MAX_FRAME = 1 << 18
_MAX_BLOCK = 1 << 24
_PCAP_ORDERS = {
    b"\xd4\xc3\xb2\xa1": "<",
    b"\x4d\x3c\xb2\xa1": "<",
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
}
_SECTION = b"\n\r\r\n"
_GZIP = b"\x1f"
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6


class Captured(NamedTuple):
    link_type: int
    data: bytes
    whole: bool  # False if the capture kept only its start


class Capture:
    """Iterates over a file's frames. `cut_off` then tells whether it ended, or broke, inside a record."""

    def __init__(self, path: Path) -> None:
        self.is_live = str(path) == STANDARD_STREAM or path.is_fifo()  # and so can be read only once
        self.path, self.cut_off = path if self.is_live else existing_file(path), False

    def __iter__(self) -> Iterator[Captured]:
        with contextlib.ExitStack() as stack:
            piped = str(self.path) == STANDARD_STREAM
            file: Any = sys.stdin.buffer if piped else stack.enter_context(self.path.open("rb"))
            try:
                if file.peek(1)[:1] == _GZIP:
                    file = stack.enter_context(gzip.open(file))
                if (magic := file.read(4)) != _SECTION and magic not in _PCAP_ORDERS:
                    raise InputError(f"{self.path}: not a pcap or pcapng capture")
                yield from _pcapng(file) if magic == _SECTION else _pcap(file, _PCAP_ORDERS[magic])
            except (EOFError, IndexError, struct.error, zlib.error, gzip.BadGzipFile):
                self.cut_off = True


def file_header(link_type: int) -> bytes:
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, MAX_FRAME, link_type)


def record(frame: bytes, seconds: float) -> bytes:
    return struct.pack("<4I", *divmod(round(seconds * 1e6), 10**6), len(frame), len(frame)) + frame


def _read(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _MAX_BLOCK or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _pcap(file: BinaryIO, order: str) -> Iterator[Captured]:
    link_type = struct.unpack(f"{order}16xI", file.read(20))[0] & 0xFFFF  # the rest describes the FCS
    while header := file.read(16):
        kept, length = struct.unpack(f"{order}8xII", header)
        yield Captured(link_type, _read(file, kept), kept >= length)


def _pcapng(file: BinaryIO) -> Iterator[Captured]:
    order = "<"
    link_types: list[int] = []
    header = _SECTION + file.read(8)
    while header:
        if header.startswith(_SECTION):
            order, link_types = "<" if header[8] == 0x4D else ">", []
        kind, size = struct.unpack(f"{order}II4x", header)
        body = header[8:] + _read(file, size - 12)
        if kind == _INTERFACE:
            link_types += struct.unpack_from(f"{order}H", body)
        elif kind == _ENHANCED_PACKET:
            interface, kept, length = struct.unpack_from(f"{order}I8xII", body)
            yield Captured(link_types[interface], body[20 : 20 + kept], kept >= length)
        elif kind == _SIMPLE_PACKET:
            (length,) = struct.unpack_from(f"{order}I", body)
            yield Captured(link_types[0], body[4:-4][:length], len(body) - 8 >= length)
        header = file.read(12)
