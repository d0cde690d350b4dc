"""Lossy H.264 streams with their truth, for fitting and evaluating: the set-up of the paper's Table I.

A case is NAME.264 (with slices lost), NAME.clean.264 and NAME.lost.npy. If a user's decoder has made
NAME.y4m from NAME.264, that is read; otherwise FFmpeg decodes it.
"""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from listdec_jax import files
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264
from listdec_jax.errors import InputError
from listdec_jax.monitor.features import Observation, Observer
from listdec_jax.ops.motion import BLOCK
from listdec_jax.video.convert import resize
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from listdec_jax.video.read import read_frames
from listdec_jax.video.views import random_view

LOSS_RATES = (0.001, 0.004, 0.01, 0.03, 0.05, 0.1)
MEAN_BURST = 3
HEIGHT, WIDTH = 288, 352
# Without delimiters, FFmpeg joins two pictures that a long burst has left with no row in common.
_X264 = f"aud=1:keyint=15:min-keyint=15:ref=5:cabac=1:slice-max-mbs={WIDTH // BLOCK}"


class Truth(NamedTuple):
    lost: np.ndarray  # lost and not perfectly concealed: S of Eq. 6
    distortion: np.ndarray
    intra: bool


def gilbert_losses(count: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    entering, staying = rate / (1 - rate) / MEAN_BURST, 1 - 1 / MEAN_BURST
    states = itertools.accumulate(
        rng.random(count), lambda lost, draw: draw < (staying if lost else entering), initial=False
    )
    return np.fromiter(states, bool)[1:]


def write_cases(
    source: Path,
    folder: Path,
    rates: list[float],
    count: int,
    qp: int,
    rng: np.random.Generator,
    hit_first: bool = False,
    views: bool = False,
) -> None:
    """`count` CIF frames of the source under each loss rate. With `views`, each case looks different."""
    frames = list(itertools.islice(read_frames(source), count))
    whole = None if views else _encoded(frames, count, qp)
    for number, rate in enumerate(rates):
        pictures = whole or _encoded(_varied(frames, rng), count, qp)
        lost = gilbert_losses(count * HEIGHT // BLOCK, rate, rng).reshape(count, -1)
        lost[0] &= hit_first  # in so short a case the first frame would count for too much
        lost[lost.all(1), 0] = False  # a decoder would skip a frame that is gone altogether
        drops = iter(lost.ravel())
        kept = (unit for picture in pictures for unit in picture if not (H264.is_slice(unit) and next(drops)))
        np.save(rows := io.BytesIO(), lost)
        name = f"{source.name}-{number}-{rate:g}"
        files.write(folder / f"{name}.264", annexb.join(kept))
        files.write(folder / f"{name}.clean.264", b"".join(map(annexb.join, pictures)))
        files.write(folder / f"{name}.lost.npy", rows.getvalue())


def find_cases(folder: Path) -> list[str]:
    if not (names := sorted(str(path).removesuffix(".lost.npy") for path in folder.glob("*.lost.npy"))):
        raise InputError(f"{folder}: holds no cases; `listdec calibrate simulate` makes them")
    return names


def read_case(name: str) -> Iterator[tuple[Observation, Truth]]:
    decoded = f"{name}.y4m" if Path(f"{name}.y4m").exists() else f"{name}.264"
    observer, rows = Observer(), np.load(f"{name}.lost.npy")
    triples = itertools.zip_longest(read_frames(decoded), read_frames(f"{name}.clean.264"), rows)
    for number, (damaged, clean, lost_rows) in enumerate(triples):
        if not damaged or not clean or damaged.shape != clean.shape:
            raise InputError(
                f"{decoded}: must have the {len(rows)} frames of its stream, at {WIDTH}x{HEIGHT}"
            )
        squares = (damaged.y.astype(np.float32) - clean.y) ** 2
        distortion = squares.reshape(HEIGHT // BLOCK, BLOCK, -1, BLOCK).mean((1, 3))
        yield (
            observer.observe(damaged),
            Truth(lost_rows[:, None] & (distortion > 0), distortion, number % 15 == 0),
        )


def _encoded(frames: list[Frame], count: int, qp: int) -> list[list[bytes]]:
    """A short video is played back and forth."""
    frames = list(map(_to_cif, frames))
    return list(encode(itertools.islice(itertools.cycle(frames + frames[-2:0:-1]), count), qp, H264, _X264))


def _varied(frames: list[Frame], rng: np.random.Generator) -> list[Frame]:
    """A random view. Some stand still or have more contrast, which few clips do by themselves."""
    if rng.random() < 0.08:
        frames = [frames[rng.integers(len(frames))]] * len(frames)
    view, gain = random_view(frames, len(frames), (HEIGHT, WIDTH), rng), rng.uniform(0.7, 2)
    middle = view[0].y.mean()
    return [Frame(np.clip(middle + gain * (f.y - middle), 16, 235).astype(np.uint8), f.u, f.v) for f in view]


def _to_cif(frame: Frame) -> Frame:
    height, width = frame.shape
    scale = min(height / HEIGHT, width / WIDTH)
    rows, columns = int(HEIGHT * scale) & ~1, int(WIDTH * scale) & ~1
    return resize(
        frame.crop((height - rows) // 4 * 2, (width - columns) // 4 * 2, rows, columns), HEIGHT, WIDTH
    )
