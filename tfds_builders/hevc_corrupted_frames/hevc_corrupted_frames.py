"""Declares the `hevc_corrupted_frames` dataset; README.md describes its features."""

from typing import ClassVar

import numpy as np
import tensorflow_datasets as tfds

from tfds_builders.base import DamagedVideoBuilder
from tfds_builders.features import label_features, origin_features
from tfds_builders.hevc_corrupted_frames.examples import examples


class HevcCorruptedFrames(DamagedVideoBuilder):
    """Builds frames damaged by bit errors, for image quality assessment."""

    VERSION = tfds.core.Version("1.0.0")
    RELEASE_NOTES: ClassVar = {"1.0.0": "First release."}
    STARTS = 1  # further starts show nearly the same scene, and each takes gigabytes as RGB
    generate = examples

    def _info(self) -> tfds.core.DatasetInfo:
        def image(channels: int) -> tfds.features.Image:
            return tfds.features.Image(shape=(None, None, channels), encoding_format="png")

        features = {
            "image": image(channels=3),
            "reference": image(channels=3),
            "lost_mask": image(channels=1),
            **label_features(),
            **origin_features(),
            "damaged": np.bool_,
            "flip_position": np.float32,
        }
        return self.dataset_info_from_configs(
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("image", "psnr"),
            metadata=tfds.core.MetadataDict(),
        )
