"""A clip's decoded frames as examples."""

from collections.abc import Iterator

import numpy as np

from listdec_jax.ops.colour import to_rgb
from listdec_jax.video.images import encode_png
from tfds_builders.base import origin
from tfds_builders.labels import labels
from tfds_builders.parallel import Example
from tfds_builders.simulate import Job, simulate


def examples(job: Job) -> Iterator[Example]:
    for number, simulated in enumerate(simulate(job)):
        reference = encode_png(to_rgb(simulated.original))
        for member, candidate in enumerate([simulated.intact, *simulated.candidates]):
            if not candidate.frame or (member and candidate.frame == simulated.intact.frame):
                continue
            example = {
                "image": encode_png(to_rgb(candidate.frame)),
                "reference": reference,
                "lost_mask": encode_png(candidate.frame.lost.astype(np.uint8) * 255),
                "damaged": member > 0,
                "flip_position": candidate.position,
            }
            yield (
                f"{job.clip.name}/{number}/{member}",
                example | origin(job, simulated) | labels(candidate.frame, simulated.original),
            )
