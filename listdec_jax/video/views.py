"""Makes random views of a clip, so that a few sources give many different training videos.

Datasets are rebuilt from their seeds, so a change to the order of the random draws changes their content.
"""

from collections.abc import Iterable

import numpy as np

from listdec_jax.video.convert import resize
from listdec_jax.video.frame import Frame

_UNSCALED_CHANCE = 0.35
_LARGEST_REDUCTION = 3.0  # source pixels to one pixel of the view
_PAN_CHANCE = 0.25
_PAN_SPEED = 2  # the standard deviation, in the view's pixels a frame
_NOISE_CHANCE = 0.2
_NOISE_LEVELS = (0.5, 3)  # the least and the greatest standard deviation, in grey levels
_FRAME_STEPS = (1, 1, -1, -1, 2, -2)  # forwards or backwards, and a third of the time at double speed


def random_view(
    frames: list[Frame], count: int, largest: tuple[int, int], rng: np.random.Generator
) -> list[Frame]:
    """Returns up to `count` frames of at most `largest` (H, W), which show a random region of `frames`.

    The region may be scaled down, panned, mirrored and given noise, and may be played backwards or fast.
    """
    source_shape = np.array(frames[0].shape)
    view_shape = _round_down_to_even(np.minimum(source_shape, largest))
    reduction = 1.0
    if rng.random() >= _UNSCALED_CHANCE:
        reduction = rng.uniform(1, min(_LARGEST_REDUCTION, *(source_shape / view_shape)))
    region_shape = _round_down_to_even(view_shape * reduction)
    last_corner = source_shape - region_shape
    corner = rng.integers(last_corner + 1)

    pan = rng.normal(0, _PAN_SPEED * reduction, 2)
    if rng.random() >= _PAN_CHANCE:
        pan = np.zeros(2)
    noise_level = rng.uniform(*_NOISE_LEVELS)
    if rng.random() >= _NOISE_CHANCE:
        noise_level = 0.0
    row_step, column_step = rng.choice([1, -1], 2)  # -1 mirrors

    paced = frames[:: rng.choice(_FRAME_STEPS)]
    first = rng.integers(max(len(paced) - count, 0) + 1)
    view = []
    for number, frame in enumerate(paced[first : first + count]):
        top, left = _round_down_to_even(np.clip(corner + number * pan, 0, last_corner))
        scaled = resize(frame.crop(top, left, *region_shape), *view_shape)
        y, u, v = (plane[::row_step, ::column_step] for plane in scaled.planes)
        view.append(Frame(_with_noise(y, noise_level, rng), u, v))
    return view


def moments(frames: Iterable[Frame], count: int, length: int) -> list[list[Frame]]:
    """Keeps evenly spread runs of `length` frames, in one pass over a clip of unknown length.

    It keeps from `count` to twice as many, or as many as a short clip has. The last may be shorter, and
    so may one in which the frames change their size.
    """
    kept: list[list[Frame]] = []
    spacing = length
    for number, frame in enumerate(frames):
        if number % spacing == 0 and len(kept) == 2 * count:
            kept, spacing = kept[::2], 2 * spacing
        if number % spacing == 0:
            kept.append([])
        if number % spacing < length and all(frame.shape == other.shape for other in kept[-1]):
            kept[-1].append(frame)
    return kept


def _round_down_to_even(values: np.ndarray) -> np.ndarray:
    return values.astype(int) // 2 * 2


def _with_noise(luma: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    """Adds Gaussian noise, and keeps the luma above the 0 of a lost pixel."""
    noise = np.rint(rng.normal(0, level, luma.shape))
    return np.clip(luma + noise, 1, 255).astype(np.uint8)
