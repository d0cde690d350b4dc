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
    for number, simulated in enumerate(simulate(job)):
        example = {
            **origin(job, simulated),
            "original": _planes(simulated.original),
            "previous": _planes(simulated.previous or Frame.blank(*simulated.original.shape)),
            "has_previous": simulated.previous is not None,
            "intact": _decoded(simulated.intact, simulated),
            "candidates": [_decoded(c, simulated) | _damage(c, simulated) for c in simulated.candidates],
            "channel_bit": simulated.channel_bit,
            "stream_before": simulated.stream_before,
            "stream_after": simulated.stream_after,
        }
        yield f"{job.clip.name}/{number}", example


def _planes(frame: Frame) -> dict[str, bytes]:
    return dict(zip("yuv", map(encode_png, frame.planes)))


def _decoded(candidate: Candidate, simulated: SimulatedList) -> dict[str, Any]:
    frame = candidate.frame or Frame.blank(*simulated.original.shape)
    return {**_planes(frame), **labels(frame, simulated.original), "packet": candidate.packet}


def _damage(candidate: Candidate, simulated: SimulatedList) -> dict[str, Any]:
    return {
        "flipped_bit": candidate.flipped_bit,
        "position": candidate.position,
        "decodable": candidate.frame is not None,
        "equals_intact": candidate.frame == simulated.intact.frame,
    }
