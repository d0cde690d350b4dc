"""Turns a clip's candidate lists into the examples of `hevc_corrupted_frames`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from listdec_jax.ops.colour import to_rgb
from listdec_jax.video.images import encode_png
from tfds_builders.features import labels, origin
from tfds_builders.parallel import Example
from tfds_builders.simulate import Job, SimulatedList, simulate


def examples(job: Job, with_previous: bool) -> Iterator[Example]:
    """Yields a keyed example for each intact frame, and for each wrong candidate with other pixels."""
    for number, simulated in enumerate(simulate(job)):
        reference = encode_png(to_rgb(simulated.original))
        previous = _previous_features(simulated) if with_previous else {}
        for member, candidate in enumerate([simulated.intact, *simulated.candidates]):
            frame = candidate.frame
            is_damaged = member > 0
            if not frame or (is_damaged and frame == simulated.intact.frame):
                continue
            example = {
                "image": encode_png(to_rgb(frame)),
                "reference": reference,
                "lost_mask": encode_png(frame.lost.astype(np.uint8) * 255),
                "damaged": is_damaged,
                "flip_position": candidate.position,
                **previous,
                **origin(job, simulated),
                **labels(frame, simulated.original),
            }
            yield f"{job.clip.name}/{number}/{member}", example


def _previous_features(simulated: SimulatedList) -> dict[str, Any]:
    """Gives the frame that was shown before. An intra frame owes it nothing, and gets a black one."""
    previous = None if simulated.intra else simulated.previous
    rgb = to_rgb(previous) if previous else np.zeros((*simulated.original.shape, 3), np.uint8)
    return {"previous": encode_png(rgb), "has_previous": previous is not None}
