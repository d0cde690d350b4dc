"""Recognises the same picture in another file: after a change of format, of size, of range or of codec."""

import numpy as np
from PIL import Image

from listdec_jax.video.frame import Frame

_SIDE = 16
_LEAST_CORRELATION = 0.99
_LEAST_DEVIATION = 3.0  # in grey levels; a flatter thumbnail would resemble too many others


def thumbnail(frame: Frame) -> str:
    """Shrinks a frame's luma to a few hundred samples, written as hexadecimal text."""
    return Image.fromarray(frame.y).resize((_SIDE, _SIDE), Image.Resampling.BOX).tobytes().hex()


def look_alike(first: list[str], second: list[str]) -> bool:
    """Tells whether any of the first thumbnails shows the same picture as any of the second."""
    return bool((_unit_vectors(first) @ _unit_vectors(second).T > _LEAST_CORRELATION).any())


def _unit_vectors(thumbnails: list[str]) -> np.ndarray:
    """Gives (N, samples) vectors whose products are correlations. A flat thumbnail is left out."""
    samples = np.frombuffer(bytes.fromhex("".join(thumbnails)), np.uint8).reshape(-1, _SIDE**2).astype(float)
    samples = samples[samples.std(1) >= _LEAST_DEVIATION]
    centred = samples - samples.mean(1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)
