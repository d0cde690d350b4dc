"""Checking decoded pictures against HEVC's decoded picture hash SEI message (H.265, D.3.20)."""

import binascii
import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import HEVC, Codec

_SUFFIX_SEI_FIRST_BYTE = b"\x50"  # NAL unit type 40
_PICTURE_HASH_PAYLOAD_TYPE = 132  # D.2.1
_MIN_MESSAGE_SIZE = 4  # payloadType, payloadSize, hash_type, and a byte of hash


class _PictureHash(NamedTuple):
    function: Callable[[np.ndarray], bytes]  # hashes one (H, W) plane
    digests: bytes  # of all the planes, joined


def hash_matches(picture: annexb.Picture, planes: list[np.ndarray]) -> bool:
    """Returns whether an access unit carries a hash, and its uncropped (H, W) planes have that hash."""
    carried = _find_hash(picture)
    return carried is not None and carried.digests == b"".join(map(carried.function, planes))


def has_binding_hash(picture: annexb.Picture, codec: Codec) -> bool:
    """Returns whether an access unit carries a hash whose mismatch would prove damage.

    A CRC does not count, because x265 gets it wrong.
    """
    if codec != HEVC:
        return False
    carried = _find_hash(picture)
    return carried is not None and carried.function is not _crc


def _find_hash(picture: annexb.Picture) -> _PictureHash | None:
    """Looks through the suffix SEI messages (7.3.5) of an access unit for a picture hash."""
    for unit in picture:
        if not unit.startswith(_SUFFIX_SEI_FIRST_BYTE):
            continue
        messages = annexb.unescape(unit)[HEVC.header_size :]
        while len(messages) >= _MIN_MESSAGE_SIZE:
            payload_type, payload_size, hash_type = messages[:3]
            end = 2 + payload_size
            if payload_type == _PICTURE_HASH_PAYLOAD_TYPE and hash_type < len(_BY_HASH_TYPE):
                return _PictureHash(_BY_HASH_TYPE[hash_type], messages[3:end]) if payload_size else None
            messages = messages[end:]
    return None


def _md5(plane: np.ndarray) -> bytes:
    return hashlib.md5(plane.tobytes(), usedforsecurity=False).digest()


def _crc(plane: np.ndarray) -> bytes:
    # The standard starts from 0xFFFF and appends 16 zero bits, which is the same as starting from 0x1D0F.
    return binascii.crc_hqx(plane.tobytes(), 0x1D0F).to_bytes(2)


def _checksum(plane: np.ndarray) -> bytes:
    """Sums the bytes of all samples, each XORed with the bytes of its row and column numbers."""
    rows, columns = map(np.arange, plane.shape)
    row_masks = ((rows & 0xFF) ^ (rows >> 8)).astype(np.uint8)
    column_masks = ((columns & 0xFF) ^ (columns >> 8)).astype(np.uint8)
    xor_mask = row_masks[:, None] ^ column_masks
    sample_bytes = np.ascontiguousarray(plane).view(np.uint8).reshape(*plane.shape, -1)  # (H, W, 1 or 2)
    total = int((sample_bytes ^ xor_mask[..., None]).sum())
    return (total % 2**32).to_bytes(4)


_BY_HASH_TYPE = (_md5, _crc, _checksum)
