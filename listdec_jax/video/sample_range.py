"""Scales float and 32-bit samples to 8 bits. Only the data can say which of their values is white."""

import numpy as np

from listdec_jax.errors import InputError

_OVERSHOOT = 0.25  # of the range; a filter's or a network's output strays beyond black and white
_STRAY_SHARE = 0.001  # of the samples, which may stray further still
_DARKEST_PEAK = 1 / 16  # of the range; below that, a dark picture cannot be told from one of fewer bits


def white_level(samples: np.ndarray) -> int:
    """Returns the value that stands for white: 1, 255, 65535, or the largest that 32 bits hold.

    Raises:
      InputError: If the samples plainly fill none of those ranges.
    """
    remedy = "save it with 8 or 16 bits, or as floats from 0 to 1"
    if not np.isfinite(samples).all():
        raise InputError(f"some of its samples are NaN or infinite; {remedy}")
    low, high = np.quantile(samples, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest").tolist()
    if samples.dtype.kind == "f":
        # A picture that is black but for a few bright pixels is not one of floats from 0 to 1.
        if low >= -_OVERSHOOT and high <= 1 + _OVERSHOOT and samples.max() <= 255 * _DARKEST_PEAK:
            return 1
        whites = [255, 65535]
        overshoot = _OVERSHOOT
    else:
        whites = [255, 65535, int(np.iinfo(samples.dtype).max)]
        overshoot = 0
        low, high = int(samples.min()), int(samples.max())
    is_whole = bool((samples == np.rint(samples)).all())
    for white in whites:
        is_bright = high > _DARKEST_PEAK * white or (white == 255 and is_whole)
        if is_bright and low >= -overshoot * white and high <= (1 + overshoot) * white:
            return white
    span = f"from {samples.min():g} to {samples.max():g}"
    raise InputError(f"its samples run {span}, so it is not plain which value is white; {remedy}")


def to_8_bits(samples: np.ndarray, white: int) -> np.ndarray:
    return np.rint(samples * (255 / white)).clip(0, 255).astype(np.uint8)
