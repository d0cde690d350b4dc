"""HEVC's decoded picture hash SEI message (H.265, D.3.20)."""

import binascii
import hashlib

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import HEVC, Codec

_SUFFIX_SEI = b"\x50"
_PICTURE_HASH = 132


def hash_matches(picture: annexb.Picture, planes: list[np.ndarray]) -> bool:
    """Whether the picture carries a hash, and the uncropped planes have it."""
    carried = _carried(picture)
    return bool(carried) and carried[1:] == b"".join(map(_METHODS[carried[0]], planes))


def has_binding_hash(picture: annexb.Picture, codec: Codec) -> bool:
    """Whether a mismatch would prove damage. It does not with the CRC, which x265 gets wrong."""
    return codec == HEVC and bool(carried := _carried(picture)) and _METHODS[carried[0]] is not _crc


def _carried(picture: annexb.Picture) -> bytes:
    """The method's number and the hashes, or nothing."""
    for unit in picture:
        message = annexb.unescape(unit)[2:] if unit.startswith(_SUFFIX_SEI) else b""
        while len(message) > 3:
            kind, size, message = message[0], message[1], message[2:]
            if kind == _PICTURE_HASH and message[0] < len(_METHODS):
                return message[:size]
            message = message[size:]
    return b""


def _md5(plane: np.ndarray) -> bytes:
    return hashlib.md5(plane.tobytes(), usedforsecurity=False).digest()


def _crc(plane: np.ndarray) -> bytes:
    # The standard starts from 0xFFFF and appends 16 zero bits, which is the same as starting from 0x1D0F.
    return binascii.crc_hqx(plane.tobytes(), 0x1D0F).to_bytes(2)


def _checksum(plane: np.ndarray) -> bytes:
    row, column = (((n & 0xFF) ^ (n >> 8)).astype(np.uint8) for n in map(np.arange, plane.shape))
    samples = np.ascontiguousarray(plane).view(np.uint8).reshape(*plane.shape, -1)
    return (int((samples ^ (row[:, None] ^ column)[..., None]).sum()) % 2**32).to_bytes(4)


_METHODS = (_md5, _crc, _checksum)
