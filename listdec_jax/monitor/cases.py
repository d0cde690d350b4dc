"""Lossy H.264 streams with their truth, for fitting and evaluating.

A case is NAME.264 (with slices lost), NAME.clean.264 and NAME.lost.npy. If a user's decoder has made
NAME.y4m from NAME.264, that is read; otherwise FFmpeg decodes it.
"""

import io
import itertools
import re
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
from listdec_jax.video.read import read_frames
from listdec_jax.video.windows import grown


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
        squares = (grown(damaged, BLOCK).y.astype(np.float32) - grown(clean, BLOCK).y) ** 2
        distortion = squares.reshape(len(lost), BLOCK, -1, BLOCK).mean((1, 3))
        truth = Truth(lost & (distortion > 0), distortion, H264.is_random_access(picture))
        yield observer.observe(damaged), truth
