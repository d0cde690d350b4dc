"""Declares the `hevc_candidate_lists` dataset; README.md describes its features."""

from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.config.defaults import PAPER_STARTS
from tfds_builders.base import DamagedVideoBuilder
from tfds_builders.features import label_features, origin_features, plane_features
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
        def member() -> dict[str, Any]:
            return {**plane_features(), **label_features(), "packet": np.object_}

        damage = {
            "flipped_bit": np.int64,
            "position": np.float32,
            "decodable": np.bool_,
            "equals_intact": np.bool_,
        }
        features = {
            **origin_features(),
            "original": plane_features(),
            "previous": plane_features(),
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
