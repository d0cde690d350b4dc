"""Choosing among candidates by the scores of their pictures.

`select` does so for whole streams or files, and `best_first` for the receiver's versions of one access unit.
"""

import collections
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import Codec, detect_codec
from listdec_jax.decoding.decoder import read_pictures
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate as validate_candidates
from listdec_jax.errors import InputError
from listdec_jax.output.progress import warn
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.load import ScorerLike, as_scorer
from listdec_jax.storage.files import PathLike, existing_file
from listdec_jax.video.containers import probe, read_units
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import IMAGE_SUFFIXES, frame_count, read_image
from listdec_jax.video.read import BITSTREAM_SUFFIXES, RAW_SUFFIXES
from listdec_jax.video.versions import frames_at

_SCORED_AT_ONCE = 16  # this bounds the memory that decoded pictures take


@dataclass(frozen=True)
class Choice:
    """Says which candidate is the best.

    Attributes:
      index: The best candidate's place in the list. Of several with the same score, it is the first.
      scores: (candidates,); -inf for one that cannot be decoded, or that validation ruled out.
    """

    index: int
    scores: np.ndarray


def select(
    streams: Sequence[bytes | PathLike],
    index: int | None = None,
    scorer: ScorerLike | None = None,
    validate: bool = True,
) -> Choice:
    """Chooses the best of several candidates.

    Args:
      streams: Annex B streams, or the paths of any files that `listdec rank` takes.
      index: The picture to judge, in decoding order. For files it may be None, which stands for the
        first picture in which they differ.
      scorer: Anything that `load_scorer` takes; by default the shipped scorer.
      validate: Whether the scorer gets only the candidates whose slices are sound, if any is.

    Returns:
      The best candidate's place in `streams`, and every candidate's score.
    """
    if isinstance(streams, bytes | str | os.PathLike) or not len(streams):
        raise InputError("there must be a list of at least one candidate stream")
    pictures: dict[int, Any]
    paths = [Path(stream) for stream in streams if isinstance(stream, str | os.PathLike)]
    if len(paths) == len(streams):
        pictures, previous = load_candidates(paths, index, size="", validate=validate)
    elif index is None:
        raise InputError("streams that are given as bytes need the index of the picture to judge")
    else:
        contents = [
            _read_stream(Path(stream)) if isinstance(stream, str | os.PathLike) else stream
            for stream in streams
        ]
        pictures, previous = _decode_candidates(contents, index, validate)
    scores = np.full(len(streams), -np.inf)
    scores[list(pictures)] = as_scorer(scorer).score(list(pictures.values()), previous)
    return Choice(int(scores.argmax()), scores)


def best_first(sandbox: Sandbox, versions: list[list[bytes]], scorer: Scorer) -> list[int]:
    """Ranks versions of the sandbox's next access unit, and returns their indices. Ties keep their order."""
    scores = np.full(len(versions), -np.inf)
    # If scores are relative to their batch, the best picture so far joins the next batch and links the two.
    leader: dict[int, Frame] = {}
    for start in range(0, len(versions), _SCORED_AT_ONCE):
        decoded = sandbox.decode_each(versions[start : start + _SCORED_AT_ONCE])
        pictures = leader | {index: picture for index, picture in enumerate(decoded, start) if picture}
        if not pictures:
            continue
        first = min(pictures)
        indices = [index for index, picture in pictures.items() if picture.shape == pictures[first].shape]
        previous = previous_picture(sandbox, versions[first], pictures[first])
        batch_scores = scorer.score([pictures[index] for index in indices], previous)
        scores[indices] = batch_scores - batch_scores[0] + scores[first] if leader else batch_scores
        if scorer.compares:
            best = indices[batch_scores.argmax()]
            leader = {best: pictures[best]}
    return np.argsort(-scores, kind="stable").tolist()


def previous_picture(sandbox: Sandbox, access_unit: annexb.Picture, picture: Frame) -> Frame | None:
    """Returns the picture that is shown before `picture`, which the sandbox's next access unit decodes to.

    There is none for a random-access picture, which owes it nothing, or after a change of size.
    """
    if sandbox.codec.is_random_access(access_unit):
        return None
    previous = sandbox.previous(access_unit)
    return previous if previous and previous.shape == picture.shape else None


# Candidates that come as files: images, uncompressed video, bitstreams, or a mix.


def load_candidates(
    paths: list[Path], index: int | None, size: str, validate: bool, pixel_format: str = ""
) -> tuple[dict[int, Image], Image | None]:
    """Reads one picture from each file. A file that does not decode is ruled out, with a warning.

    Args:
      paths: The candidates' files.
      index: The picture to take from a video. None stands for the first in which the videos differ.
      size: WIDTHxHEIGHT of raw YUV, or "" if the file names give it.
      validate: Whether to leave out bitstreams whose slices are not sound, if any is.
      pixel_format: That of raw YUV, or "" if the file names give it.

    Returns:
      The pictures that stay in the running, by their place in `paths`, and the picture before them if they
      share one.
    """
    if index is not None and index < 0:
        raise InputError(f"the frame must be 0 or more, not {index}")
    for path in paths:
        if not path.is_file():
            existing_file(path)  # which refuses a mistyped name, whereas an empty file is only ruled out
    faults: dict[int, InputError] = {}

    def read_each(places: Iterable[int], read: Callable[[Path], Any]) -> dict[int, Any]:
        found = {}
        for place in places:
            try:
                found[place] = read(paths[place])
            except InputError as error:
                faults[place] = error
        return found

    images = [place for place, path in enumerate(paths) if path.suffix.lower() in IMAGE_SUFFIXES]
    # Beside an animation, a still image is a version that has lost its other frames.
    stills = [] if any(frame_count(paths[place]) > 1 for place in images) else images
    pictures: dict[int, Image] = read_each(stills, read_image)
    is_coded = read_each((place for place in range(len(paths)) if place not in stills), _is_coded)
    previous = None
    if not all(is_coded.values()):
        videos = {place: paths[place] for place in is_coded}
        frames, previous, _ = frames_at(videos, index, size, pixel_format, faults)
        pictures |= frames
    elif streams := read_each(is_coded, _read_stream):
        contents = list(streams.values())
        index = _first_difference(contents) if index is None else index
        decoded, previous = _decode_candidates(contents, index, validate)
        pictures |= {list(streams)[number]: picture for number, picture in decoded.items()}
    if not pictures:
        raise faults[min(faults)]
    for place in sorted(faults):
        warn(f"{faults[place]}; that candidate is ruled out")
    return dict(sorted(pictures.items())), previous


def _is_coded(path: Path) -> bool:
    """Tells whether a file holds HEVC or H.264, bare or in a container."""
    suffix = existing_file(path).suffix.lower()
    return suffix in BITSTREAM_SUFFIXES or (
        suffix not in RAW_SUFFIXES | IMAGE_SUFFIXES and probe(path)[0] is not None
    )


def _read_stream(path: Path) -> bytes:
    """Returns a coded file's video as an Annex B stream."""
    if path.suffix.lower() not in BITSTREAM_SUFFIXES:
        return annexb.join(read_units(path))
    stream = path.read_bytes()
    try:
        detect_codec(annexb.split(stream))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return stream


def _first_difference(streams: list[bytes]) -> int:
    """Returns the index of the first access unit in which the streams differ, or 0 if there is none."""
    split = [annexb.split(stream) for stream in streams]
    shared = next((count for count, versions in enumerate(zip(*split)) if len(set(versions)) > 1), 0)
    counts = [
        len(list(annexb.pictures(nal_units[: shared + 1], detect_codec(nal_units)))) for nal_units in split
    ]
    # A damaged header there can glue two access units together, so the highest count is the true one.
    return max(counts) - 1


# Candidates that come as Annex B streams.


class _History(NamedTuple):
    """Holds what a stream has before the access unit to judge. Streams that share it share its decoding."""

    codec: Codec
    access_units: tuple[tuple[bytes, ...], ...]


class _Decoded(NamedTuple):
    """Holds the pictures of the streams that share a history."""

    pictures: dict[int, Frame]  # by the stream's place in the list
    previous: Frame | None
    passed_validation: bool


def _decode_candidates(
    streams: Sequence[bytes], index: int, validate: bool
) -> tuple[dict[int, Frame], Frame | None]:
    """Decodes picture `index` of each stream, and returns what `load_candidates` does."""
    groups = []
    for history, versions in _group_by_history(streams, index).items():
        following = _access_unit_after(streams[min(versions)], index) if validate else []
        if group := _decode_group(history, versions, following, validate):
            groups.append(group)
    if not groups:
        raise InputError(f"no candidate has a picture {index} that can be decoded")
    kept = [group for group in groups if group.passed_validation] or groups
    pictures = dict(sorted(item for group in kept for item in group.pictures.items()))
    return pictures, kept[0].previous if len(kept) == 1 else None


def _decode_group(
    history: _History, versions: dict[int, list[bytes]], following: list[bytes], validate: bool
) -> _Decoded | None:
    """Decodes the versions of the access unit after a history. Returns None if none gives a picture."""
    with Sandbox(history.codec) as sandbox:
        for access_unit in history.access_units:
            sandbox.feed(access_unit)
        places = list(versions)
        passed = False
        if validate:
            # NAL units that all the versions share cannot tell them apart.
            shared = set.intersection(*map(set, versions.values())) if len(versions) > 1 else set()
            validation = validate_candidates(sandbox, list(versions.values()), shared, following=following)
            places = [places[survivor] for survivor in validation.survivors]
            passed = validation.passed
        decoded = {place: sandbox.decode(versions[place]) for place in places}
        pictures = {place: picture for place, picture in decoded.items() if picture}
        if not pictures:
            return None
        first = min(pictures)
        return _Decoded(pictures, previous_picture(sandbox, versions[first], pictures[first]), passed)


def _group_by_history(streams: Sequence[bytes], index: int) -> dict[_History, dict[int, list[bytes]]]:
    """Returns access unit `index` of each stream that has one, by its history and its place in the list."""
    groups: dict[_History, dict[int, list[bytes]]] = collections.defaultdict(dict)
    errors = []
    for place, stream in enumerate(streams):
        try:
            codec, access_units = read_pictures(stream, index)
        except InputError as error:
            errors.append(error)
            continue
        if len(access_units) > index:
            history = _History(codec, tuple(map(tuple, access_units[:-1])))
            groups[history][place] = access_units[-1]
    if len(errors) == len(streams):
        raise errors[0]

    # A flip in a header can glue an access unit to the one before, and the next must not take its place.
    # Such a stream's history is another stream's with more at the end.
    joined = {history: b"".join(map(annexb.join, history.access_units)) for history in groups}

    def is_glued(data: bytes) -> bool:
        return any(data != other and data.startswith(other) for other in joined.values())

    return {history: versions for history, versions in groups.items() if not is_glued(joined[history])}


def _access_unit_after(stream: bytes, index: int) -> list[bytes]:
    """Returns the NAL units of the access unit after number `index`; none if the stream ends there."""
    _, access_units = read_pictures(stream, index + 1)
    return access_units[index + 1] if len(access_units) > index + 1 else []
