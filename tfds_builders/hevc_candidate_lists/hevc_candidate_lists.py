"""The `hevc_candidate_lists` dataset; README.md describes its features."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.video.frame import Frame
from listdec_jax.video.images import encode_png
from tfds_builders.base import DamagedVideoBuilder, label_features, origin, origin_features
from tfds_builders.damage import Candidate
from tfds_builders.labels import labels
from tfds_builders.parallel import Example
from tfds_builders.simulate import Job, SimulatedList, simulate


def _examples(job: Job) -> Iterator[Example]:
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


class HevcCandidateLists(DamagedVideoBuilder):
    """Lists of an intact HEVC frame and its wrongly corrected rivals."""

    VERSION = tfds.core.Version("1.0.0")
    RELEASE_NOTES: ClassVar = {"1.0.0": "First release."}
    generate = _examples

    def _info(self) -> tfds.core.DatasetInfo:
        def planes() -> dict[str, Any]:
            return {name: tfds.features.Image(shape=(None, None, 1), encoding_format="png") for name in "yuv"}

        def decoded() -> dict[str, Any]:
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
            "intact": decoded(),
            "candidates": tfds.features.Sequence(decoded() | damage),
            "channel_bit": np.int64,
            "stream_before": np.object_,
            "stream_after": np.object_,
        }
        return self.dataset_info_from_configs(
            features=tfds.features.FeaturesDict(features), metadata=tfds.core.MetadataDict()
        )
