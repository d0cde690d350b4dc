"""Turns a clip's candidate lists into the examples of `hevc_candidate_lists`."""

from collections.abc import Iterator
from typing import Any

from listdec_jax.video.frame import Frame
from tfds_builders.damage import Candidate
from tfds_builders.features import labels, origin, planes
from tfds_builders.parallel import Example
from tfds_builders.simulate import Job, SimulatedList, simulate


def examples(job: Job) -> Iterator[Example]:
    """Yields one keyed example for each list of a clip."""
    for number, simulated in enumerate(simulate(job)):
        example = {
            **origin(job, simulated),
            "original": planes(simulated.original),
            "previous": planes(simulated.previous or Frame.blank(*simulated.original.shape)),
            "has_previous": simulated.previous is not None,
            "intact": _member(simulated.intact, simulated),
            "candidates": [_wrong_member(candidate, simulated) for candidate in simulated.candidates],
            "channel_bit": simulated.channel_bit,
            "stream_before": simulated.stream_before,
            "stream_after": simulated.stream_after,
        }
        yield f"{job.clip.name}/{number}", example


def _member(candidate: Candidate, simulated: SimulatedList) -> dict[str, Any]:
    """Returns a candidate's planes, labels and packet. One that cannot be decoded gets a lost frame."""
    frame = candidate.frame or Frame.blank(*simulated.original.shape)
    return {**planes(frame), **labels(frame, simulated.original), "packet": candidate.packet}


def _wrong_member(candidate: Candidate, simulated: SimulatedList) -> dict[str, Any]:
    """Returns the features of any member, and those that describe a wrong one's damage."""
    return {
        **_member(candidate, simulated),
        "flipped_bit": candidate.flipped_bit,
        "position": candidate.position,
        "decodable": candidate.frame is not None,
        "equals_intact": candidate.frame == simulated.intact.frame,
    }
