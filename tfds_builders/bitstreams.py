"""Holds a user's own bitstream against its original, by content.

An encoder may have skipped frames at the start, or taken every n-th, and only one of the two files may say
that it is in full range. Labels from the wrong frames would be false without any sign of it.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import Codec, detect_codec
from listdec_jax.errors import InputError
from listdec_jax.video.convert import from_av, from_planes, to_full_range
from listdec_jax.video.frame import Frame
from listdec_jax.video.player import play

_PICTURES = 256  # how far into a bitstream we look for pictures to damage
_COMPARED = 4  # pictures at its start, which are searched for in the original
_NEAR = 24  # frames of the original that are searched first
_FAR = 1000  # and then, unless the stream plainly begins at the first
_LONGEST_STEP = 60
_PLAINLY_BETTER = 0.9  # of the squared error, for another match than the expected one
_SAMPLES = 20_000  # of a frame's luma, roughly, by which frames are compared
_BLOCK = 8

_RANGES: dict[str, Callable[[Frame], Frame]] = {
    "": lambda frame: frame,
    "only the stream is tagged as full range": lambda frame: from_planes(list(frame.planes), full_range=True),
    "only the original is tagged as full range": to_full_range,
}


class Shown(NamedTuple):
    """One picture of a stream, which a decoder has output."""

    number: int  # in decoding order
    is_intra: bool  # by its slices' type
    frame: Frame


@dataclasses.dataclass(frozen=True)
class Match:
    """Says which frames of the original a stream holds, and what must be done to their range."""

    first: int = 0
    step: int = 1
    range: str = ""

    def originals(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        return map(_RANGES[self.range], itertools.islice(frames, self.first, None, self.step))

    def __str__(self) -> str:
        parts = {
            f"it begins at frame {self.first}": self.first,
            f"it steps by {self.step} frames": self.step > 1,
            self.range: self.range,
        }
        return ", and ".join(text for text, holds in parts.items() if holds)


def read_bitstream(path: Path) -> tuple[Codec, list[list[bytes]]]:
    """Returns a stream's codec and its first access units."""
    try:
        units = annexb.split(path.read_bytes())
        codec = detect_codec(units)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return codec, list(itertools.islice(annexb.pictures(units, codec), _PICTURES))


def shown_pictures(codec: Codec, pictures: list[list[bytes]]) -> Iterator[Shown]:
    """Decodes a stream, and yields its pictures in display order."""
    for picture in play(codec, pictures):
        yield Shown(picture.pts or 0, picture.pict_type == av.video.frame.PictureType.I, from_av(picture))


def find_match(path: Path, qp: int, read_original: Callable[[], Iterator[Frame]]) -> Match:
    """Finds the frames of the original that a stream's first pictures show. Refuses one that shows none."""
    decoded = [shown.frame for shown in itertools.islice(shown_pictures(*read_bitstream(path)), _COMPARED)]
    frames = read_original()
    first = next(frames)
    _check_size(path, decoded, first)
    spacing = max(round((first.y.size / _SAMPLES) ** 0.5), 1)
    targets = np.stack([frame.y[::spacing, ::spacing].ravel() for frame in decoded]).astype(np.float32)

    def errors_of(frame: Frame) -> np.ndarray:
        """Gives the (ranges, compared pictures) squared errors against one frame of the original."""
        luma = frame.y[::spacing, ::spacing].ravel()
        return np.array([np.mean((targets - table[luma]) ** 2, axis=1) for table in _luma_tables()])

    errors = [errors_of(frame) for frame in itertools.chain([first], itertools.islice(frames, _NEAR - 1))]
    costs = _costs(np.stack(errors))
    expected = costs[0, 0, 0]
    if not expected < _PLAINLY_BETTER * costs[0, 1:].min(initial=np.inf) or costs.min() < expected:
        errors += map(errors_of, itertools.islice(frames, _FAR - _NEAR))
        costs = _costs(np.stack(errors))
    # Each departure from the expected match must pay for itself, since in a still scene all are nearly equal.
    departures = (np.indices(costs.shape) > 0).sum(0)
    range_index, offset, step = np.unravel_index((costs / _PLAINLY_BETTER**departures).argmin(), costs.shape)
    match = Match(int(offset), int(step) + 1, list(_RANGES)[range_index])
    for number, (frame, original) in enumerate(zip(decoded, match.originals(read_original()))):
        check_alike(path, qp, number, frame, original)
    return match


def check_alike(path: Path, qp: int, place: int, decoded: Frame, original: Frame) -> None:
    """Refuses a picture that differs from its original by more than coding can explain.

    Coding keeps the mean of a block far better than its detail, so we compare the means.
    """
    quantiser_step = 2 ** ((qp - 4) / 6)
    for name, ours, theirs in zip(("luma", "colour", "colour"), decoded.planes, original.planes):
        height, width = (side - side % _BLOCK for side in ours.shape)
        difference = ours[:height, :width].astype(np.float32) - theirs[:height, :width]
        means = difference.reshape(height // _BLOCK, _BLOCK, -1, _BLOCK).mean((1, 3))
        if np.sqrt(np.mean(means**2)) > 4 + quantiser_step / _BLOCK:
            raise InputError(
                f"{path}: the {name} of its frame {place} is not its original's, at any offset within {_FAR} "
                "frames, any even step and either range; is it of another clip, crop, pixel format or QP?"
            )


def _check_size(path: Path, decoded: list[Frame], original: Frame) -> None:
    if decoded and decoded[0].shape == original.shape:
        return
    height, width = original.shape
    is_fields = bool(decoded) and decoded[0].shape == (height // 2, width)
    cause = "; its pictures are half as high, so they are fields, and must be coded as frames" * is_fields
    raise InputError(f"{path}: does not decode to its original's size, {width}x{height}{cause}")


def _costs(errors: np.ndarray) -> np.ndarray:
    """Turns (frames, ranges, pictures) errors into the (ranges, offsets, steps) mean error of each match."""
    frames, _, pictures = errors.shape
    pictures = min(pictures, frames)
    steps = np.arange(1, (_LONGEST_STEP if pictures > 1 else 1) + 1)
    indices = np.arange(frames)[:, None, None] + steps[:, None] * np.arange(pictures)
    padded = np.concatenate([errors, np.full_like(errors[:1], np.inf)])
    return padded[np.minimum(indices, frames), :, np.arange(pictures)].mean(2).transpose(2, 0, 1)


@functools.cache
def _luma_tables() -> list[np.ndarray]:
    """Gives what each of the `_RANGES` makes of the 256 values of luma."""
    ramp = Frame(np.arange(256, dtype=np.uint8)[None], *np.full((2, 1, 128), 128, np.uint8))
    return [convert(ramp).y[0].astype(np.float32) for convert in _RANGES.values()]
