"""Finds and reads the lists that a user has decoded, with any codec or decoder.

A list is a folder of images or videos. The files whose names begin with "intact", "original" and
"previous" are those frames, and all others are the wrong candidates.
"""

import collections
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.video.clip import Clip, warn_once
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import IMAGE_SUFFIXES
from listdec_jax.video.raw.yuv import HEADERLESS_SUFFIXES, HOW_TO_MIX_FORMATS
from listdec_jax.video.read import RAW_SUFFIXES, VIDEO_SUFFIXES, read_frames, visible_entries
from listdec_jax.video.versions import frames_at
from tfds_builders.settings import MOST_CANDIDATES, Settings

_ROLE = re.compile(r"(intact|original|previous)(?![a-z])", re.IGNORECASE)
_WRONG = "wrong"
_DECODED_SUFFIXES = IMAGE_SUFFIXES | RAW_SUFFIXES
_LEAST_PSNR = 15  # in dB; coding at any QP leaves a frame nearer to its original than this


@dataclass(frozen=True)
class DecodedClip(Clip):
    """Holds the lists of one source video, which stay in one split. Its path is a folder."""

    lists: tuple[Path, ...] = ()


class DecodedList(NamedTuple):
    """Holds the frames of one list. A wrong candidate that cannot be read is None."""

    intact: Frame
    wrong: list[Frame | None]
    original: Frame | None
    previous: Frame | None


def list_folders(folder: Path) -> Iterator[Path]:
    """Yields the folders under this one, at any depth, that hold an intact frame."""
    for entry in visible_entries(folder):
        if entry.is_dir():
            is_list = any(_role(path) == "intact" for path in list_files(entry))
            yield from [entry] if is_list else list_folders(entry)


def list_files(folder: Path) -> list[Path]:
    """Returns the files that make a list, in natural order.

    A compressed video counts only if no image or raw video has its role. Beside those, it is most often the
    stream from which one of them was decoded.
    """
    paths = [path for path in visible_entries(folder) if path.is_file()]
    decoded = {path for path in paths if path.suffix.lower() in _DECODED_SUFFIXES}
    taken = set(map(_role, decoded))
    return [
        path
        for path in paths
        if path in decoded or (path.suffix.lower() in VIDEO_SUFFIXES and _role(path) not in taken)
    ]


def clips_of(lists: list[Path], folder: Path, root: Path) -> list[Clip]:
    """Groups the lists under `folder` by their parents. One that lies directly in it is a clip of its own."""
    groups = collections.defaultdict(list)
    for path in lists:
        groups[path if path.parent == folder else path.parent].append(path)
    return [
        DecodedClip(path.relative_to(root).as_posix(), path, lists=tuple(group))
        for path, group in groups.items()
    ]


def files_by_role(folder: Path) -> dict[str, list[Path]]:
    """Sorts a list's files by their roles, and refuses a list that lacks one or has too many."""
    by_role = collections.defaultdict(list)
    for path in list_files(folder):
        by_role[_role(path)].append(path)
    for role, paths in by_role.items():
        if role != _WRONG and len(paths) > 1:
            raise InputError(
                f"{folder}: both {paths[0].name} and {paths[1].name} are named as the {role} frame"
            )
    if not 1 <= len(by_role[_WRONG]) <= MOST_CANDIDATES:
        raise InputError(
            f"{folder}: a list takes 1 to {MOST_CANDIDATES} wrong candidates beside the intact frame, as "
            f"images or videos, not {len(by_role[_WRONG])}"
        )
    return by_role


def read_list(folder: Path, settings: Settings) -> DecodedList:
    """Reads a list. Of videos, it takes the first frame in which any differs from the intact one."""
    paths = files_by_role(folder)
    raw_format = settings.size, settings.pixel_format
    members = [*paths["intact"], *paths[_WRONG]]
    faults: dict[int, InputError] = {}
    frames, previous, number = frames_at(dict(enumerate(members)), None, *raw_format, faults)
    if 0 in faults:
        raise faults[0]
    intact = frames[0]
    for member, frame in frames.items():
        if frame.shape != intact.shape:
            faults[member] = InputError(f"{members[member]}: its size is not that of the intact frame")
    for fault in faults.values():
        warn_once(f"{fault}; it counts as a candidate that does not decode")
    wrong = [None if member in faults else frames[member] for member in range(1, len(members))]

    def last_of(path: Path, count: int | None) -> tuple[int, Frame]:
        ((last, frame),) = collections.deque(
            enumerate(islice(read_frames(path, *raw_format), count)), maxlen=1
        )
        if frame.shape != intact.shape:
            raise InputError(f"{path}: its size is not that of the intact frame")
        return last, frame

    original = None
    for path in paths["original"]:
        last, original = last_of(path, number + 1)
        if last not in (0, number):
            raise InputError(
                f"{path}: has no frame {number}, which is the first in which the candidates differ"
            )
        if not HEADERLESS_SUFFIXES.isdisjoint(file.suffix.lower() for file in (path, members[0])):
            _check_alike(path, original, intact)
    for path in paths["previous"]:
        _, previous = last_of(path, None)
    return DecodedList(intact, wrong, original, previous)


def _check_alike(path: Path, original: Frame, intact: Frame) -> None:
    """Refuses an original that is another picture, as raw video is when it is read in a wrong format."""
    error = max(
        np.square(ours - theirs.astype(float)).mean() for ours, theirs in zip(original.planes, intact.planes)
    )
    if error > 255**2 / 10 ** (_LEAST_PSNR / 10):
        raise InputError(
            f"{path}: the original does not show the intact frame, so one of them may be read in a wrong "
            f"format; {HOW_TO_MIX_FORMATS}"
        )


def _role(path: Path) -> str:
    match = _ROLE.match(path.stem)
    return match[1].lower() if match else _WRONG
