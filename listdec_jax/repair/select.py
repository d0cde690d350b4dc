"""`listdec_jax.select`: the best of several candidates, which are streams or files.

Decoding candidate streams, and ordering candidate pictures by their scores.

Candidates that come as files: images, uncompressed video, bitstreams, or a mix.
"""

import collections
import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import detect_codec
from listdec_jax.decoding.decoder import read_pictures
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate as validate_candidates
from listdec_jax.errors import InputError
from listdec_jax.files import PathLike, existing_file
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.load import ScorerLike, as_scorer
from listdec_jax.video.containers import probe, read_units
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import IMAGE_SUFFIXES, read_image
from listdec_jax.video.read import BITSTREAM_SUFFIXES, RAW_SUFFIXES, read_frames

_SCORED_AT_ONCE = 16


def decode_candidates(
    streams: Sequence[bytes], index: int, validate: bool
) -> tuple[dict[int, Frame], Frame | None]:
    """The frames of the candidates that stay in the running, and the frame before them if they share it."""
    results = []
    for (codec, *history), pictures in _by_history(streams, index).items():
        with Sandbox(codec) as sandbox:
            for picture in history:
                sandbox.feed(picture)
            numbers, passed = list(pictures), False
            if validate:
                trusted = set.intersection(*map(set, pictures.values())) if len(pictures) > 1 else set()
                versions, following = list(pictures.values()), _following(streams[numbers[0]], index)
                validation = validate_candidates(sandbox, versions, trusted, following=following)
                numbers, passed = [numbers[i] for i in validation.survivors], validation.passed
            if frames := {number: frame for number in numbers if (frame := sandbox.decode(pictures[number]))}:
                results.append(
                    (passed, frames, context_frame(sandbox, pictures[min(frames)], frames[min(frames)]))
                )
    if not results:
        raise InputError(f"no candidate has a picture {index} that can be decoded")
    kept = [result for result in results if result[0]] or results
    frames = dict(sorted(item for _, group, _ in kept for item in group.items()))
    return frames, kept[0][2] if len(kept) == 1 else None


def best_first(sandbox: Sandbox, pictures: list[list[bytes]], scorer: Scorer) -> list[int]:
    """The order of candidates for the sandbox's next picture. A tie leaves them as they are."""
    scores = np.full(len(pictures), -np.inf)
    leader: dict[int, Frame] = {}  # joins each further batch, whose scores may be relative
    for start in range(0, len(pictures), _SCORED_AT_ONCE):
        decoded = enumerate(sandbox.decode_each(pictures[start : start + _SCORED_AT_ONCE]), start)
        if frames := leader | {index: frame for index, frame in decoded if frame}:
            first = min(frames)
            alike = {index: frame for index, frame in frames.items() if frame.shape == frames[first].shape}
            previous = context_frame(sandbox, pictures[first], frames[first])
            found = scorer.score(list(alike.values()), previous)
            scores[list(alike)] = found - found[0] + scores[first] if leader else found
            if scorer.compares:
                leader = dict([list(alike.items())[found.argmax()]])
    return np.argsort(-scores, kind="stable").tolist()


def _following(stream: bytes, index: int) -> list[bytes]:
    """The picture after number `index`, if there is one."""
    return next(iter(read_pictures(stream, index + 1)[1][index + 1 :]), [])


def context_frame(sandbox: Sandbox, picture: annexb.Picture, frame: Frame) -> Frame | None:
    """The frame shown before an inter picture. A random-access picture owes it nothing."""
    previous = None if sandbox.codec.is_random_access(picture) else sandbox.previous(picture)
    return previous if previous and previous.shape == frame.shape else None


def _by_history(streams: Sequence[bytes], index: int) -> dict[tuple, dict[int, list[bytes]]]:
    """Each stream's picture `index`, grouped under (codec, *earlier pictures), which are decoded once."""
    groups: dict[tuple, dict[int, list[bytes]]] = collections.defaultdict(dict)
    faults = []
    for number, stream in enumerate(streams):
        try:
            codec, pictures = read_pictures(stream, index)
        except InputError as error:
            faults.append(error)
            continue
        if len(pictures) > index:
            groups[codec, *map(tuple, pictures[:-1])][number] = pictures[-1]
    if len(faults) == len(streams):
        raise faults[0]
    # A flip in a header can glue a picture to the one before; the next picture must not take its place.
    earlier = {key: b"".join(map(annexb.join, key[1:])) for key in groups}
    return {
        key: group
        for key, group in groups.items()
        if not any(other != earlier[key] and earlier[key].startswith(other) for other in earlier.values())
    }


def load_candidates(
    paths: list[Path], frame: int | None, size: str, validate: bool
) -> tuple[dict[int, Image], Image | None]:
    """The images of the candidates that stay in the running, and the frame before them if they share it.

    Without `frame`, videos are compared at the first frame in which they differ.
    """
    if frame is not None and frame < 0:
        raise InputError(f"the frame must be 0 or more, not {frame}")
    images: dict[int, Image] = {
        i: read_image(path) for i, path in enumerate(paths) if path.suffix.lower() in IMAGE_SUFFIXES
    }
    videos = {i: path for i, path in enumerate(paths) if i not in images}
    if not videos:
        return images, None
    if all(map(_is_coded, videos.values())):
        streams = [read_stream(path) for path in videos.values()]
        frames, previous = decode_candidates(
            streams, _first_difference(streams) if frame is None else frame, validate
        )
        images |= {list(videos)[number]: decoded for number, decoded in frames.items()}
        return dict(sorted(images.items())), previous
    current, before = _frames_at(list(videos.values()), frame, size)
    return dict(sorted((images | dict(zip(videos, current))).items())), before


def _is_coded(path: Path) -> bool:
    suffix = existing_file(path).suffix.lower()
    return suffix in BITSTREAM_SUFFIXES or (suffix not in RAW_SUFFIXES and probe(path)[0] is not None)


def read_stream(path: Path) -> bytes:
    if path.suffix.lower() not in BITSTREAM_SUFFIXES:
        return annexb.join(read_units(path))
    try:
        detect_codec(annexb.split(stream := path.read_bytes()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return stream


def _first_difference(streams: list[bytes]) -> int:
    split = [annexb.split(stream) for stream in streams]
    common = next((i for i, units in enumerate(zip(*split)) if len(set(units)) > 1), 0)
    # Any candidate may have a damaged header there; the most pictures means that none was glued together.
    return max(len(list(annexb.pictures(units[: common + 1], detect_codec(units)))) for units in split) - 1


def _frames_at(paths: list[Path], frame: int | None, size: str) -> tuple[tuple[Image, ...], Image | None]:
    first, previous = None, None
    for number, frames in enumerate(itertools.zip_longest(*(read_frames(path, size) for path in paths))):
        if None in frames:
            break
        first, alike = first or frames, all(other == frames[0] for other in frames)
        if number == frame or (frame is None and not alike):
            return frames, previous
        previous = frames[0] if alike else None
    if frame is not None or not first:
        short = paths[frames.index(None)] if None in frames else paths[0]
        raise InputError(f"{short}: has no frame {frame}")
    return first, None


@dataclass(frozen=True)
class Choice:
    index: int
    scores: np.ndarray  # -inf for a candidate that cannot be decoded, or that validation ruled out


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
    images: dict[int, Any]
    paths = [Path(stream) for stream in streams if isinstance(stream, str | os.PathLike)]
    if len(paths) == len(streams):
        images, previous = load_candidates(paths, index, "", validate)
    elif index is None:
        raise InputError("streams that are given as bytes need the index of the picture to judge")
    else:
        contents = [read_stream(Path(s)) if isinstance(s, str | os.PathLike) else s for s in streams]
        images, previous = decode_candidates(contents, index, validate)
    scores = np.full(len(streams), -np.inf)
    scores[list(images)] = as_scorer(scorer).score(list(images.values()), previous)
    return Choice(int(scores.argmax()), scores)
