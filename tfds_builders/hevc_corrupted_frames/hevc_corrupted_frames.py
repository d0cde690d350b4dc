"""Declares the `hevc_corrupted_frames` dataset; README.md describes its features."""

import functools
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from tfds_builders.base import DamagedVideoBuilder
from tfds_builders.features import label_features, origin_features
from tfds_builders.hevc_corrupted_frames.examples import examples
from tfds_builders.parallel import Generate

_FIRST_VERSION = tfds.core.Version("1.0.0")


class HevcCorruptedFrames(DamagedVideoBuilder):
    """Builds frames damaged by bit errors, for image quality assessment."""

    VERSION = tfds.core.Version("1.1.0")
    SUPPORTED_VERSIONS: ClassVar = [_FIRST_VERSION]
    RELEASE_NOTES: ClassVar = {"1.0.0": "First release.", "1.1.0": "Adds `previous` and `has_previous`."}
    STARTS = 1  # further starts show nearly the same scene, and each takes gigabytes as RGB

    def __init__(self, **kwargs: Any) -> None:
        if not kwargs.get("version"):
            current = type(self)(**kwargs | {"version": self.VERSION})
            if not current.is_prepared() and (current.data_path.parent / str(_FIRST_VERSION)).exists():
                kwargs["version"] = _FIRST_VERSION  # what is stored keeps opening
        super().__init__(**kwargs)
        # TFDS builds no other version than the one that it takes for the current one.
        self.canonical_version = self.version

    def _generator(self) -> Generate:
        return functools.partial(examples, with_previous=self.version > _FIRST_VERSION)

    def _info(self) -> tfds.core.DatasetInfo:
        def image(channels: int) -> tfds.features.Image:
            return tfds.features.Image(shape=(None, None, channels), encoding_format="png")

        features: dict[str, Any] = {
            "image": image(channels=3),
            "reference": image(channels=3),
            "lost_mask": image(channels=1),
            **label_features(),
            **origin_features(),
            "damaged": np.bool_,
            "flip_position": np.float32,
        }
        if self.version > _FIRST_VERSION:
            features |= {"previous": image(channels=3), "has_previous": np.bool_}
        return self.dataset_info_from_configs(
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("image", "psnr"),
            metadata=tfds.core.MetadataDict(),
        )
