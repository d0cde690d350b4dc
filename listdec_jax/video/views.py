"""Random views of a clip: many different training videos from a few sources."""

import numpy as np

from listdec_jax.video.convert import resize
from listdec_jax.video.frame import Frame


def random_view(
    frames: list[Frame], count: int, largest: tuple[int, int], rng: np.random.Generator
) -> list[Frame]:
    """Up to `count` frames of at most `largest` (H, W): zoomed, panned, mirrored, and played at any pace."""
    shape = np.array(frames[0].shape)
    size = np.minimum(shape, largest) & ~1
    zoom = 1.0 if rng.random() < 0.35 else rng.uniform(1, min(3.0, *(shape / size)))
    region = (size * zoom).astype(int) & ~1
    corner = rng.integers(shape - region + 1)
    pan = rng.normal(0, 2 * zoom, 2) * (rng.random() < 0.25)
    noise = rng.uniform(0.5, 3) * (rng.random() < 0.2)
    down, across = rng.choice([1, -1], 2)

    paced = frames[:: rng.choice([1, 1, -1, -1, 2, -2])]
    first = rng.integers(max(len(paced) - count, 0) + 1)
    view = []
    for number, frame in enumerate(paced[first : first + count]):
        top, left = np.clip(corner + number * pan, 0, shape - region).astype(int) & ~1
        y, u, v = (plane[::down, ::across] for plane in resize(frame.crop(top, left, *region), *size).planes)
        view.append(Frame(np.clip(y + np.rint(rng.normal(0, noise, y.shape)), 1, 255).astype(np.uint8), u, v))
    return view
