"""Recognises the same picture in another file: after a change of format, of size, of range or of codec."""

import hashlib

import numpy as np
from PIL import Image

from listdec_jax.video.frame import Frame

_SIDE = 16
_LEAST_CORRELATION = 0.99
_LEAST_DEVIATION = 3.0  # in grey levels; a flatter thumbnail would resemble too many others
_HASH_BITS = 256
# Among the training and validation clips of corpus:open, copies at QP 37 and down to 176x144 differ from
# their originals in at most 18 bits, and unrelated clips in at least 30.
_MOST_OTHER_BITS = 20


def thumbnail(frame: Frame) -> str:
    """Shrinks a frame's luma to a few hundred samples, written as hexadecimal text."""
    return Image.fromarray(frame.y).resize((_SIDE, _SIDE), Image.Resampling.BOX).tobytes().hex()


def look_alike(first: list[str], second: list[str]) -> bool:
    """Tells whether any of the first thumbnails shows the same picture as any of the second."""
    return bool((_unit_vectors(first) @ _unit_vectors(second).T > _LEAST_CORRELATION).any())


def groups_of_copies(videos: list[list[str]]) -> list[int]:
    """Numbers videos, each given by its thumbnails. Those which share a picture get the same number."""
    vectors = [_unit_vectors(thumbnails) for thumbnails in videos]
    owners = np.repeat(np.arange(len(videos)), list(map(len, vectors)))
    everything = np.concatenate(vectors).astype(np.float32)
    groups = np.arange(len(videos))
    for number, own in enumerate(vectors):
        alike = owners[(own.astype(np.float32) @ everything.T > _LEAST_CORRELATION).any(0)]
        groups[np.isin(groups, groups[alike])] = groups[number]
    return groups.tolist()


def _unit_vectors(thumbnails: list[str]) -> np.ndarray:
    """Gives (N, samples) vectors whose products are correlations. A flat thumbnail is left out."""
    samples = np.frombuffer(bytes.fromhex("".join(thumbnails)), np.uint8).reshape(-1, _SIDE**2).astype(float)
    samples = samples[samples.std(1) >= _LEAST_DEVIATION]
    centred = samples - samples.mean(1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def picture_hash(thumbnail: str) -> str:
    """Hashes a thumbnail so that a copy gets nearly the same bits. A flat thumbnail gets "".

    The bits are the signs of random projections (Charikar 2002). They give away roughly where the picture
    is light and where it is dark, and nothing finer.
    """
    return np.packbits(_signs([thumbnail])).tobytes().hex()


def has_hash_among(thumbnails: list[str], hashes: list[str]) -> bool:
    """Tells whether any of the thumbnails shows the same picture as any of those that were hashed."""
    known = np.unpackbits(np.frombuffer(bytes.fromhex("".join(hashes)), np.uint8)).reshape(-1, _HASH_BITS)
    return bool(((_signs(thumbnails)[:, None] != known).sum(-1) <= _MOST_OTHER_BITS).any())


def _signs(thumbnails: list[str]) -> np.ndarray:
    """Gives (N, bits) booleans. The directions come from a hash function, so that they never change."""
    noise = np.frombuffer(hashlib.shake_128(b"picture_hash").digest(_SIDE**2 * _HASH_BITS), np.uint8)
    return _unit_vectors(thumbnails) @ (noise.reshape(_SIDE**2, _HASH_BITS) - 127.5) > 0
