"""Stores and reads calibration cases: H.264 streams with lost slices, together with the truth about them.

A case is named SOURCE-NUMBER-RATE, and has these files:

    NAME.264         the stream as received, without its lost slices
    NAME.clean.264   the stream as sent
    NAME.lost.npy    (frames, rows, columns) booleans, true for the blocks of the lost slices
    NAME.y4m         optional: what the user's decoder made of NAME.264, which FFmpeg decodes otherwise
"""

import io
import itertools
import re
import tokenize
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from einops import reduce

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264
from listdec_jax.errors import InputError
from listdec_jax.monitor import legacy
from listdec_jax.monitor.features import Observation, Observer
from listdec_jax.output.progress import progress
from listdec_jax.storage import files
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.read import read_frames
from listdec_jax.video.windows import padded

_REMEDY = "delete it, or run `listdec calibrate simulate` again"
_NUMBER_AND_RATE = re.compile(r"-\d+-[\d.]+(e-\d+)?$")  # such as "-2-0.05" or "-0-1e-05"


class Truth(NamedTuple):
    """Holds what a perfect monitor would say about one frame."""

    lost: np.ndarray  # (rows, columns): lost and not perfectly concealed; S in Valenzise et al. 2012, Eq. 6
    distortion: np.ndarray  # (rows, columns): each block's luma MSE against the undamaged decoding
    intra: bool


Case = list[tuple[Observation, Truth]]  # one pair for each frame


def find_cases(folder: Path) -> list[str]:
    """Lists the names of a folder's cases. A name is a path without the suffixes."""
    names = sorted(str(path).removesuffix(".lost.npy") for path in folder.glob("*.lost.npy"))
    if not names:
        raise InputError(f"{folder}: holds no cases; `listdec calibrate simulate` makes them")
    return names


def source_of(name: str) -> str:
    """Gives the name of the video from which a case was made."""
    return _NUMBER_AND_RATE.sub("", Path(name).name)


def load_cases(names: Sequence[str]) -> list[Case]:
    """Reads whole cases into memory, on all cores."""
    tasks = (joblib.delayed(list)(read_case(name)) for name in names)
    cases = joblib.Parallel(n_jobs=-1, backend="threading", return_as="generator")(tasks)
    return list(progress(cases, "measuring", "case", total=len(names)))


def read_case(name: str) -> Iterator[tuple[Observation, Truth]]:
    """Decodes a case, and yields for each frame what the monitor observes and what really happened."""
    received_path = f"{name}.y4m" if Path(f"{name}.y4m").exists() else f"{name}.264"
    clean_path = f"{name}.clean.264"
    maps_path = f"{name}.lost.npy"
    lost_maps = _read_lost_maps(maps_path)
    access_units = list(annexb.pictures(annexb.split(Path(clean_path).read_bytes()), H264))
    if len(lost_maps) != len(access_units):
        raise InputError(
            f"{maps_path}: has {len(lost_maps)} frames, but {clean_path} has {len(access_units)}; {_REMEDY}"
        )
    frames = itertools.zip_longest(
        read_frames(received_path), read_frames(clean_path), lost_maps, access_units
    )

    observer = Observer()
    for received, clean, lost, access_unit in frames:
        if received is None or clean is None or received.shape != clean.shape:
            raise InputError(
                f"{received_path}: must have the {len(lost_maps)} frames of its stream, at their size"
            )
        distortion = _block_mse(received, clean)
        rows, columns = distortion.shape
        if lost.shape not in ((rows, columns), (rows, 1)):
            raise InputError(
                f"{maps_path}: its maps are not of {rows} by {columns} blocks, as the frames are; {_REMEDY}"
            )
        truth = Truth(lost & (distortion > 0), distortion, intra=H264.is_random_access(access_unit))
        yield observer.observe(received), truth


def save_case(name: Path, received: bytes, clean: bytes, lost: np.ndarray) -> None:
    """Writes a case's two streams and its (frames, rows, columns) maps of lost blocks."""
    lost_file = io.BytesIO()
    np.save(lost_file, lost)
    files.write(f"{name}.264", received)
    files.write(f"{name}.clean.264", clean)
    files.write(f"{name}.lost.npy", lost_file.getvalue())  # last, since `find_cases` looks for it


def _read_lost_maps(path: str) -> np.ndarray:
    """Reads a case's maps of lost blocks, and refuses a file that holds anything else."""
    try:
        maps = np.lib.format.open_memmap(path, "r")  # unlike `np.load`, this trusts no size in the header
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError):
        raise InputError(f"{path}: damaged or cut short; {_REMEDY}") from None
    if maps.ndim not in (2, 3) or maps.dtype.kind not in "biu":
        raise InputError(f"{path}: does not hold (frames, rows, columns) booleans; {_REMEDY}")
    return legacy.with_column_axis(np.array(maps, bool))


def _block_mse(received: Frame, clean: Frame) -> np.ndarray:
    """Gives each block's true distortion (Valenzise et al. 2012, Eq. 1), as (rows, columns)."""
    squares = (padded(received, BLOCK).y.astype(np.float32) - padded(clean, BLOCK).y) ** 2
    return reduce(squares, "(rows y) (columns x) -> rows columns", "mean", y=BLOCK, x=BLOCK)
