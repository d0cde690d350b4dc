"""Decoding candidate streams, and ordering candidate pictures by their scores."""

import collections
from collections.abc import Sequence

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.decoding.decoder import read_pictures
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate as validate_candidates
from listdec_jax.errors import InputError
from listdec_jax.scoring.base import Scorer
from listdec_jax.video.frame import Frame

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
