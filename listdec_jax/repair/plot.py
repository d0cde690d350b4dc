"""A figure that shows one picture before and after its repair.

A player skips pictures of a damaged stream, so the two videos are matched by access unit, not by frame count.
"""

import contextlib
import difflib
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import Codec
from listdec_jax.errors import InputError
from listdec_jax.ops.colour import to_rgb
from listdec_jax.repair.receiver import repair_capture
from listdec_jax.storage.files import PathLike
from listdec_jax.video.containers import probe, read_units
from listdec_jax.video.convert import from_av
from listdec_jax.video.frame import Frame
from listdec_jax.video.player import play

_PICTURES_SEARCHED = 300  # ten seconds at the usual rate; a long video need not be decoded to its end
_THUMBNAIL_STEP = 8  # pictures are compared at every eighth pixel, so that all of them fit in memory
_FIGURE_INCHES = 9
_PANEL_INCHES = 4.4  # each of the two panels is about this wide
_TITLE_INCHES = 0.4


def before_and_after(capture: PathLike, repaired: PathLike, **options: Any) -> Figure:
    """Draws the picture that the repair changed most, as it was received and as it was repaired.

    `options` are those of `repair_capture` that chose the stream.
    """
    number, before, after = most_changed(capture, Path(repaired), options)
    height, width = after.shape
    figure = Figure((_FIGURE_INCHES, _TITLE_INCHES + _PANEL_INCHES * height / width), layout="constrained")
    titles = ("as received" if before else "as received: does not decode", "repaired")
    for axes, picture, title in zip(figure.subplots(1, 2), (before, after), titles):
        axes.imshow(to_rgb(picture) if picture else np.zeros((height, width, 3)))
        axes.set_title(f"Frame {number}, {title}")
        axes.axis("off")
    return figure


def most_changed(
    capture: PathLike, repaired: Path, options: dict[str, Any]
) -> tuple[int, Frame | None, Frame]:
    """Returns the number of the repaired video's most changed frame, and that frame before and after."""
    codec, _ = probe(repaired)
    assert codec  # the receiver wrote this file
    units_after = _access_units(repaired, codec)
    units_before = _as_received(capture, codec, options)
    place_before = _matching_places(units_after, units_before)

    thumbnails_before = {place: _thumbnail(frame) for place, frame in _played(units_before, codec)}
    changes = {
        place: _difference(thumbnails_before.get(place_before.get(place, -1)), _thumbnail(frame))
        for place, frame in _played(units_after, codec)
    }
    if not changes:
        raise InputError(
            f"{repaired}: none of its first {_PICTURES_SEARCHED} pictures decodes, for --picture"
        )
    chosen = max(changes, key=changes.__getitem__)

    after = next(frame for place, frame in _played(units_after, codec) if place == chosen)
    before = (frame for place, frame in _played(units_before, codec) if place == place_before.get(chosen))
    return list(changes).index(chosen), next(before, None), after


def _as_received(capture: PathLike, codec: Codec, options: dict[str, Any]) -> list[list[bytes]]:
    """Returns the capture's first access units without any repair. A damaged parameter set may leave none."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.suppress(InputError):
        received = Path(scratch, f"received.{codec.name}")
        repair_capture(capture, received, max_errors=0, **options)
        return _access_units(received, codec)
    return []


def _access_units(video: Path, codec: Codec) -> list[list[bytes]]:
    return list(itertools.islice(annexb.pictures(read_units(video), codec), _PICTURES_SEARCHED))


def _matching_places(first: list[list[bytes]], second: list[list[bytes]]) -> dict[int, int]:
    """Maps places in one list of access units to those of the same pictures in another.

    Wrong bits leave a slice's length as it was, so the lists are aligned by those lengths, as texts are by
    their lines. Where both have equally many units between two matches, those are the same pictures too.
    """
    lengths, other_lengths = ([len(access_unit[-1]) for access_unit in video] for video in (first, second))
    alignment = difflib.SequenceMatcher(None, lengths, other_lengths, autojunk=False)
    places: dict[int, int] = {}
    for _, start, end, other_start, other_end in alignment.get_opcodes():
        if end - start == other_end - other_start:
            places |= zip(range(start, end), range(other_start, other_end))
    return places


def _played(access_units: list[list[bytes]], codec: Codec) -> Iterator[tuple[int, Frame]]:
    """Yields the frames that a player shows, each with the place of its access unit in the list."""
    return ((picture.pts or 0, from_av(picture)) for picture in play(codec, access_units))


def _thumbnail(frame: Frame) -> np.ndarray:
    return frame.y[::_THUMBNAIL_STEP, ::_THUMBNAIL_STEP].astype(np.int16)


def _difference(before: np.ndarray | None, after: np.ndarray) -> float:
    """Returns the mean absolute difference, or 0 if the two cannot be compared."""
    if before is None or before.shape != after.shape:
        return 0.0
    return float(np.abs(before - after).mean())
