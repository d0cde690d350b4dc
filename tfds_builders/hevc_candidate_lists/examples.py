"""A clip's lists as examples."""

from collections.abc import Iterator
from typing import Any

from listdec_jax.video.frame import Frame
from listdec_jax.video.images import encode_png
from tfds_builders.base import origin
from tfds_builders.damage import Candidate
from tfds_builders.labels import labels
from tfds_builders.parallel import Example
from tfds_builders.simulate import Job, SimulatedList, simulate


def examples(job: Job) -> Iterator[Example]:
    for number, made in enumerate(simulate(job)):
        example = {
            **origin(job, made),
            "original": _planes(made.original),
            "previous": _planes(made.previous or Frame.blank(*made.original.shape)),
            "has_previous": made.previous is not None,
            "intact": _decoded(made.intact, made),
            "candidates": [_decoded(c, made) | _damage(c, made) for c in made.candidates],
            "channel_bit": made.channel_bit,
            "stream_before": made.stream_before,
            "stream_after": made.stream_after,
        }
        yield f"{job.clip.name}/{number}", example


def _planes(frame: Frame) -> dict[str, bytes]:
    return dict(zip("yuv", map(encode_png, frame.planes)))


def _decoded(candidate: Candidate, made: SimulatedList) -> dict[str, Any]:
    frame = candidate.frame or Frame.blank(*made.original.shape)
    return {**_planes(frame), **labels(frame, made.original), "packet": candidate.packet}


def _damage(candidate: Candidate, made: SimulatedList) -> dict[str, Any]:
    return {
        "flipped_bit": candidate.flipped_bit,
        "position": candidate.position,
        "decodable": candidate.frame is not None,
        "equals_intact": candidate.frame == made.intact.frame,
    }
