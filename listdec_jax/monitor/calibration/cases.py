"""Lossy H.264 streams with their truth, for fitting and evaluating.

A case is NAME.264 (with slices lost), NAME.clean.264 and NAME.lost.npy. If a user's decoder has made
NAME.y4m from NAME.264, that is read; otherwise FFmpeg decodes it.

Making cases: the set-up of the paper's Table I, or one drawn at random for each case.
"""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from listdec_jax import files
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264
from listdec_jax.errors import InputError
from listdec_jax.monitor.features import Observation, Observer
from listdec_jax.video.convert import resize
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.read import read_frames
from listdec_jax.video.views import random_view
from listdec_jax.video.windows import padded


class Truth(NamedTuple):
    lost: np.ndarray  # lost and not perfectly concealed: S of Eq. 6
    distortion: np.ndarray
    intra: bool


Case = list[tuple[Observation, Truth]]


def save_case(name: Path, received: bytes, clean: bytes, lost: np.ndarray) -> None:
    """`lost` is (frames, rows, columns)."""
    np.save(saved := io.BytesIO(), lost)
    for suffix, content in (("264", received), ("clean.264", clean), ("lost.npy", saved.getvalue())):
        files.write(f"{name}.{suffix}", content)


def find_cases(folder: Path) -> list[str]:
    if not (names := sorted(str(path).removesuffix(".lost.npy") for path in folder.glob("*.lost.npy"))):
        raise InputError(f"{folder}: holds no cases; `listdec calibrate simulate` makes them")
    return names


def source_of(name: str) -> str:
    """A case is named SOURCE-NUMBER-RATE."""
    return re.sub(r"-\d+-[\d.]+(e-\d+)?$", "", Path(name).name)


def read_case(name: str) -> Iterator[tuple[Observation, Truth]]:
    decoded = f"{name}.y4m" if Path(f"{name}.y4m").exists() else f"{name}.264"
    observer, maps = Observer(), np.atleast_3d(np.load(f"{name}.lost.npy"))  # release 0.1 stored rows
    pictures = annexb.pictures(annexb.split(Path(f"{name}.clean.264").read_bytes()), H264)
    videos = read_frames(decoded), read_frames(f"{name}.clean.264")
    for damaged, clean, lost, picture in itertools.zip_longest(*videos, maps, pictures):
        if not damaged or not clean or damaged.shape != clean.shape:
            raise InputError(f"{decoded}: must have the {len(maps)} frames of its stream, at their size")
        squares = (padded(damaged, BLOCK).y.astype(np.float32) - padded(clean, BLOCK).y) ** 2
        distortion = squares.reshape(len(lost), BLOCK, -1, BLOCK).mean((1, 3))
        truth = Truth(lost & (distortion > 0), distortion, H264.is_random_access(picture))
        yield observer.observe(damaged), truth


LOSS_RATES = (0.001, 0.004, 0.01, 0.03, 0.05, 0.1)
MEAN_BURST = 3
CIF = 288, 352
_VARIED_SHAPES = (CIF, (120, 160), (176, 240), (144, 416))  # few, since the monitor is compiled for each


@dataclass(frozen=True)
class Simulation:
    count: int = 30  # frames in a case
    qp: int = 32
    shape: tuple[int, int] = CIF
    hit_first: bool = False  # in a short case the first frame would count for too much
    views: bool = False  # each case looks different
    varied: bool = False  # and has its own size, slices, bursts and encoder settings


def gilbert_losses(
    count: int, rate: float, rng: np.random.Generator, burst: float = MEAN_BURST
) -> np.ndarray:
    entering, staying = rate / (1 - rate) / burst, 1 - 1 / burst
    draws = rng.random(count)
    states = itertools.accumulate(draws, lambda lost, p: p < (staying if lost else entering), initial=False)
    return np.fromiter(states, bool)[1:]


def write_cases(
    name: Path, frames: list[Frame], rates: list[float], settings: Simulation, rng: np.random.Generator
) -> None:
    """One case of these frames for each loss rate."""
    for number, rate in enumerate(rates):
        if settings.varied:
            pictures, slices = _drawn_stream(frames, settings.count, rate == 0, rng)
        elif settings.views or not number:
            video = _view(frames, settings.shape, rng) if settings.views else frames
            per_slice = -(-settings.shape[1] // BLOCK)
            video = _looped([_fitted(frame, settings.shape) for frame in video], settings.count)
            pictures, slices = _encoded(video, settings.qp, per_slice, "keyint=15:ref=5:cabac=1")
        burst = rng.choice([1, 2, MEAN_BURST]) if settings.varied else MEAN_BURST
        lost = gilbert_losses(len(pictures) * (slices.max() + 1), rate, rng, burst).reshape(len(pictures), -1)
        lost[0] &= settings.hit_first or (settings.varied and rng.random() < 0.3)
        lost[lost.all(1), 0] = False  # a decoder would skip a frame that is gone altogether
        units, drops = list(itertools.chain(*pictures)), iter(lost.ravel())
        received = annexb.join(unit for unit in units if not (H264.is_slice(unit) and next(drops)))
        save_case(Path(f"{name}-{number}-{rate:g}"), received, annexb.join(units), lost[:, slices])


def _encoded(video: list[Frame], qp: int | None, per_slice: int, options: str) -> tuple[list, np.ndarray]:
    """The pictures, and the number of each macroblock's slice."""
    rows, columns = (-(-side // BLOCK) for side in video[0].shape)
    # Without delimiters, FFmpeg joins two pictures that a long burst has left with no row in common.
    pictures = list(encode(video, qp, H264, f"aud=1:slice-max-mbs={per_slice}:{options}"))
    return pictures, np.arange(rows * columns).reshape(rows, columns) // per_slice


def _drawn_stream(
    frames: list[Frame], count: int, undamaged: bool, rng: np.random.Generator
) -> tuple[list, np.ndarray]:
    shape = _VARIED_SHAPES[rng.integers(len(_VARIED_SHAPES))]
    video = _view(frames, shape, rng) if rng.random() < 0.6 else _turned(frames, rng)
    video = _looped([_fitted(frame, shape) for frame in video], count)
    per_slice = round(shape[1] / BLOCK * rng.choice([1, 1, 1, 2, rng.uniform(0.3, 3)]))
    qp, by_quality = int(rng.integers(6 if undamaged else 20, 40)), rng.random() < 0.3
    options = [
        f"keyint={rng.choice([8, 15, 15, 250])}:ref={rng.choice([1, 3, 5, 5])}",
        f"cabac=1:8x8dct={rng.integers(2)}",
        *[f"crf={qp - 4}:aq-mode=1:ipratio=1.4:weightp=2"] * by_quality,
    ]
    if undamaged and rng.random() < 0.5:  # then the order of the pictures does not matter
        per_slice, options = 10_000, [*options, "bframes=3"]
    return _encoded(video, None if by_quality else qp, per_slice, ":".join(options))


def _looped(frames: list[Frame], count: int) -> list[Frame]:
    """A short video is played back and forth."""
    return list(itertools.islice(itertools.cycle(frames + frames[-2:0:-1]), count))


def _view(frames: list[Frame], shape: tuple[int, int], rng: np.random.Generator) -> list[Frame]:
    """A random view. Some stand still or have more contrast, which few clips do by themselves."""
    if rng.random() < 0.05:
        frames = [frames[rng.integers(len(frames))]] * len(frames)
    view, gain = random_view(frames, len(frames), shape, rng), rng.uniform(0.7, 2)
    middle = view[0].y.mean()
    return [Frame(np.clip(middle + gain * (f.y - middle), 16, 235).astype(np.uint8), f.u, f.v) for f in view]


def _turned(frames: list[Frame], rng: np.random.Generator) -> list[Frame]:
    """The whole picture, perhaps mirrored, transposed or played backwards."""
    (down, across, pace), axes = rng.choice([1, -1], 3), rng.permutation(2)
    return [Frame(*(p[::down, ::across].transpose(axes) for p in frame.planes)) for frame in frames[::pace]]


def _fitted(frame: Frame, shape: tuple[int, int]) -> Frame:
    """The largest middle part of that shape's proportions, resized."""
    height, width = frame.shape
    scale = min(height / shape[0], width / shape[1])
    rows, columns = (int(side * scale) & ~1 for side in shape)
    return resize(frame.crop((height - rows) // 4 * 2, (width - columns) // 4 * 2, rows, columns), *shape)
