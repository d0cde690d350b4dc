"""Declares the `listdec_benchmark` dataset; README.md describes its features."""

import dataclasses
import functools
import itertools
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.corpora import manifest
from listdec_jax.errors import InputError, check_choice
from listdec_jax.output.progress import warn
from tfds_builders.base import DamagedVideoBuilder
from tfds_builders.codings import Coding
from tfds_builders.features import origin_features, plane_features
from tfds_builders.listdec_benchmark.examples import examples
from tfds_builders.parallel import Generate
from tfds_builders.settings import Settings

_OTHER_BYTES = "this CPU or FFmpeg gives other bytes than the benchmark's manifest has"


@dataclasses.dataclass(eq=False)
class Track(Coding):
    """Names one track on the clips of one split. The manifest says how each list is coded."""

    corpus: str = "open"
    split: str = "test"

    def fixed_recipe(
        self, sources: str | None, settings: Settings | None, starts: int
    ) -> tuple[str, Settings]:
        skip = settings.skip if settings else ()
        if sources is not None or settings not in (None, Settings(skip=skip)):
            raise InputError("the benchmark fixes its clips and settings, of which only skip may be given")
        return manifest.SOURCES[self.split], Settings(
            splits=(manifest.split_of_clips(self.split),), skip=skip
        )


class ListdecBenchmark(DamagedVideoBuilder):
    """Builds the lists that the benchmark's manifest describes."""

    VERSION = tfds.core.Version(f"{manifest.VERSION}.0.0")
    RELEASE_NOTES: ClassVar = {"1.0.0": "First release."}
    BUILDER_CONFIGS: ClassVar = [
        Track(
            name=manifest.config_name(track, split),
            description=f"The track {track}, on the {split} clips.",
            split=split,
        )
        for split, track in itertools.product(manifest.SOURCES, manifest.TRACKS)
    ]
    STARTS = 0  # the manifest has them
    WHY_EMPTY = _OTHER_BYTES

    def __init__(self, **kwargs: Any) -> None:
        if isinstance(kwargs.get("config"), str):
            check_choice("the benchmark's config", kwargs["config"], self.builder_configs)
        super().__init__(**kwargs)

    def download_and_prepare(self, **kwargs: Any) -> None:
        """Builds the dataset if need be, and warns if it lacks any list."""
        super().download_and_prepare(**kwargs)
        skipped = self.info.metadata.get("skipped", [])
        wanted = sum(entry.stream.clip not in skipped for entry in manifest.entries(self.builder_config.name))
        if lacking := wanted - self.info.splits.total_num_examples:
            warn(
                f"{self.data_dir} lacks {lacking} of {wanted} lists, since {_OTHER_BYTES}; so it is not "
                f"version {manifest.VERSION} of the benchmark. Delete it to try again with another FFmpeg"
            )

    def _generator(self) -> Generate:
        return functools.partial(examples, self.builder_config.name)

    def _info(self) -> tfds.core.DatasetInfo:
        verdicts = dict.fromkeys(("decodable", "equals_intact", "passes_validation"), np.bool_)
        features = {
            **origin_features(),
            "number": np.int64,
            "codec": tfds.features.Text(),
            "original": plane_features(),
            "previous": plane_features(),
            "has_previous": np.bool_,
            "intact": plane_features() | {"packet": np.object_},
            "candidates": tfds.features.Sequence(plane_features() | {"packet": np.object_} | verdicts),
            "stream_before": np.object_,
            "stream_after": np.object_,
        }
        return self.dataset_info_from_configs(
            features=tfds.features.FeaturesDict(features),
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )
