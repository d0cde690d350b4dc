"""Holds the bytes of raw video against the size and the format that are claimed for it.

Raw video has no header, so a wrong claim gives noise and no error. These tests rest on two facts: a
sample is like its neighbours, and a frame is like the next. Data that shows nothing either way passes.
"""

from pathlib import Path

import numpy as np

from listdec_jax.video.frame import Frame
from listdec_jax.video.raw.pixel_formats import PixelFormat

_SAMPLES = 1 << 16  # that a comparison looks at
_CLEARLY = 2  # a difference that is this many times smaller than another is no accident
_NIBBLE = 16  # 12-bit samples leave four bits of a 16-bit word unused, and shallower ones leave more
_FEW_VALUES = 8  # a test pattern may have so few that they all happen to be multiples of 16
_STRAY_SHARE = 0.01  # of the samples, which may be out of range in a file of the stated depth
_OTHER_FRAME_RATIO = 16  # a wrong size is taken to be within this factor of the true one, by area
_ROUGHER = 4  # how many times more two kinds of neighbour must differ for them to be unrelated,
_ROUGHNESS_MARGIN = 8  # and by how many levels besides


def looks_16_bit(path: Path, frame_bytes: int) -> bool:
    """Tells whether a file's bytes are plainly the halves of 16-bit words, in either order."""
    pairs = _excerpt(path, np.dtype("<u2"), frame_bytes).view(np.uint8).reshape(-1, 2)
    if len(pairs) < 2:
        return False
    for low, high in (pairs.T, pairs.T[::-1]):
        top_unused = high.max() < _NIBBLE <= low.max()
        bottom_unused = (
            not (low % _NIBBLE).any() and len(np.unique(high)) > _FEW_VALUES and (high % _NIBBLE).any()
        )
        low_is_noise = _is_rougher(_difference(low[1:], low[:-1]), _difference(high[1:], high[:-1]))
        if top_unused or bottom_unused or low_is_noise:
            return True
    return False


def depth_fault(path: Path, pixel_format: PixelFormat, frame_bytes: int) -> str:
    """Says how the samples contradict the depth of their format, or returns ""."""
    layout = pixel_format.layout
    if pixel_format.bits == 8:
        # In a packed format, bytes of different kinds take turns anyway.
        is_packed = not layout.is_planar and not pixel_format.is_grey
        if not is_packed and looks_16_bit(path, frame_bytes):
            return "its samples take two bytes each, as in yuv420p10le or p010le"
    elif 8 < pixel_format.bits <= 16:
        if overflows(path, pixel_format, frame_bytes):
            return f"its samples do not fit in {pixel_format.bits} bits"
        words = _excerpt(path, pixel_format.dtype, frame_bytes)
        has_chroma = not pixel_format.is_grey and not layout.is_rgb  # which lies near the middle of the range
        if has_chroma and 0 < words.max() <= pixel_format.peak // _NIBBLE:
            return "its samples fill only the low bits, as in yuv420p10le"
    return ""


def overflows(path: Path, pixel_format: PixelFormat, frame_bytes: int) -> bool:
    """Tells whether a file has samples that its format cannot have. Unlike the other tests, this is proof."""
    if not 8 < pixel_format.bits < 16:
        return False
    return bool((_excerpt(path, pixel_format.dtype, frame_bytes) > pixel_format.peak).mean() > _STRAY_SHARE)


def repeats_better(path: Path, period: int, other_period: int, dtype: np.dtype) -> bool:
    """Tells whether the data is clearly more like itself `period` bytes on than `other_period` bytes on."""
    words = _map(path, dtype)
    lag, other_lag = period // dtype.itemsize, other_period // dtype.itemsize
    count = min(len(words) - max(lag, other_lag), max(lag, other_lag))
    if count < 1:
        return False
    places = _spread(count)
    here = words[places]
    return _CLEARLY * _difference(here, words[places + lag]) < _difference(here, words[places + other_lag])


def has_other_size(path: Path, first: Frame, frame_bytes: int, dtype: np.dtype) -> bool:
    """Tells whether a file that ends within a frame is not cut, but has frames of another size."""
    height, width = first.shape
    length = path.stat().st_size
    most_frames = _OTHER_FRAME_RATIO * length // frame_bytes
    periods = (length // count for count in range(2, most_frames + 1) if length % count == 0)
    # A period within two rows of the stated one may only be following the motion.
    others = (period for period in periods if abs(period - frame_bytes) > 2 * frame_bytes // height)
    shortest = frame_bytes // _OTHER_FRAME_RATIO
    if any(
        repeats_better(path, period, frame_bytes, dtype) for period in others if period > max(shortest, 1)
    ):
        return True

    luma = first.y.ravel()
    if height <= 2:
        return False
    places = _spread(len(luma) - 2 * width, _SAMPLES // 16)  # fewer, since every width is tried
    here = luma[places]
    differences = {lag: _difference(here, luma[places + lag]) for lag in range(width // 2, 2 * width)}
    return _is_rougher(differences[width], min(differences.values()))


def _map(path: Path, dtype: np.dtype) -> np.ndarray:
    return np.memmap(path, dtype, "r", shape=path.stat().st_size // dtype.itemsize)


def _excerpt(path: Path, dtype: np.dtype, frame_bytes: int) -> np.ndarray:
    """Returns a frame's length of words from the start of a file, and as many from its middle."""
    if path.stat().st_size < dtype.itemsize:
        return np.zeros(1, dtype)
    words = _map(path, dtype)
    middle = len(words) // 2
    return np.concatenate([words[:frame_bytes], words[middle : middle + frame_bytes]], dtype=dtype)


def _spread(count: int, most: int = _SAMPLES) -> np.ndarray:
    """Returns at most that many indices below `count`, with an odd step that meets every kind of byte."""
    return np.arange(0, count, (count // most) | 1)


def _difference(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(first.astype(np.int32) - second).mean())


def _is_rougher(difference: float, other: float) -> bool:
    return difference > _ROUGHER * other + _ROUGHNESS_MARGIN
