"""The `hevc_corrupted_frames` dataset; README.md describes its features."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.pictures import to_rgb
from listdec_jax.video.images import encode_png
from tfds_builders.base import DamagedVideoBuilder, label_features, origin, origin_features
from tfds_builders.labels import labels
from tfds_builders.parallel import Example
from tfds_builders.simulate import Job, simulate


def _examples(job: Job) -> Iterator[Example]:
    for number, made in enumerate(simulate(job)):
        reference = encode_png(to_rgb(made.original))
        for member, candidate in enumerate([made.intact, *made.candidates]):
            if not candidate.frame or (member and candidate.frame == made.intact.frame):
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
                example | origin(job, made) | labels(candidate.frame, made.original),
            )


class HevcCorruptedFrames(DamagedVideoBuilder):
    """Frames damaged by bit errors, for image quality assessment."""

    VERSION = tfds.core.Version("1.0.0")
    RELEASE_NOTES: ClassVar = {"1.0.0": "First release."}
    generate = _examples

    def _info(self) -> tfds.core.DatasetInfo:
        channels = {"image": 3, "reference": 3, "lost_mask": 1}
        images = {
            name: tfds.features.Image(shape=(None, None, n), encoding_format="png")
            for name, n in channels.items()
        }
        features = (
            images | label_features() | origin_features() | {"damaged": np.bool_, "flip_position": np.float32}
        )
        return self.dataset_info_from_configs(
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("image", "psnr"),
            metadata=tfds.core.MetadataDict(),
        )
