"""Declares the `hevc_candidate_lists` dataset; README.md describes its features."""

from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.config.defaults import PAPER_STARTS
from tfds_builders.base import DamagedVideoBuilder
from tfds_builders.features import label_features, origin_features
from tfds_builders.hevc_candidate_lists.examples import examples
from tfds_builders.parallel import Generate


class HevcCandidateLists(DamagedVideoBuilder):
    """Builds lists of an intact HEVC frame and its wrongly corrected candidates."""

    VERSION = tfds.core.Version("1.0.0")
    RELEASE_NOTES: ClassVar = {"1.0.0": "First release."}
    STARTS = PAPER_STARTS

    def _generator(self) -> Generate:
        return examples

    def _info(self) -> tfds.core.DatasetInfo:
        def planes() -> dict[str, Any]:
            return {name: tfds.features.Image(shape=(None, None, 1), encoding_format="png") for name in "yuv"}

        def member() -> dict[str, Any]:
            return {**planes(), **label_features(), "packet": np.object_}

        damage = {
            "flipped_bit": np.int64,
            "position": np.float32,
            "decodable": np.bool_,
            "equals_intact": np.bool_,
        }
        features = {
            **origin_features(),
            "original": planes(),
            "previous": planes(),
            "has_previous": np.bool_,
            "intact": member(),
            "candidates": tfds.features.Sequence(member() | damage),
            "channel_bit": np.int64,
            "stream_before": np.object_,
            "stream_after": np.object_,
        }
        return self.dataset_info_from_configs(
            features=tfds.features.FeaturesDict(features), metadata=tfds.core.MetadataDict()
        )
