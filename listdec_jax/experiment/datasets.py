"""Building the datasets that a config needs."""

import ast
import contextlib
import copy
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import tensorflow_datasets as tfds
from etils import epath
from jax.experimental import multihost_utils
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.config.check import check_config
from listdec_jax.config.load import override
from listdec_jax.data.lists import Lists
from listdec_jax.errors import InputError
from tfds_builders import HevcCandidateLists, Settings
from tfds_builders.base import Coding, check_clips, fingerprint, recipe
from tfds_builders.tfds_settings import quietly


@dataclass(frozen=True)
class Dataset:
    """Its folder is named after its content, so that changed clips or settings get a new one."""

    name: str
    fingerprint: str
    first_release_fingerprint: str  # differs if a clip is large
    data_dir: epath.Path
    sources: str
    settings: Settings
    beam_flags: str

    @property
    def aliases(self) -> list[str]:
        return [f"{self.name}/{key}" for key in (self.fingerprint, self.first_release_fingerprint)]

    def prepare(self) -> str:
        """Builds the dataset, unless a whole one is there, and gives its folder."""
        if jax.process_index() == 0:
            HevcCandidateLists.discard_if_damaged(self.data_dir, self.name)
            builder = HevcCandidateLists(
                config=self.name, data_dir=self.data_dir, sources=self.sources, settings=self.settings
            )
            with quietly():
                builder.download_and_prepare(download_config=_on_beam(self.beam_flags))
        multihost_utils.sync_global_devices(f"built {self.name}")
        return str(HevcCandidateLists.folder_in(self.data_dir, self.name))

    def lists(self, split: str, short: bool = False) -> Lists:
        return Lists([self.prepare()], split, short)


def _on_beam(flags: str) -> tfds.download.DownloadConfig | None:
    if not flags:
        return None
    try:
        from apache_beam.options.pipeline_options import PipelineOptions
    except ImportError:
        raise InputError('data.beam needs the beam extra: pip install ".[beam]"') from None
    return tfds.download.DownloadConfig(beam_options=PipelineOptions(shlex.split(flags)))


def training_datasets(config: ConfigDict, workdir: epath.Path) -> list[Dataset]:
    parts = [config.data.train, *(_changed(config, changes) for changes in _further_lists(config.data.also))]
    return [data for part in parts for data in _datasets(config, workdir, part, ("train", "validation"))]


def _further_lists(also: Any) -> Sequence[Mapping[str, Any]]:
    """`data.also` is a list of dictionaries, that as text, or text like "codec=h264; flips=late views=4"."""
    if isinstance(also, str) and not also.lstrip().startswith(("[", "(")):
        written = filter(None, map(str.split, also.split(";")))
        return [dict(pair.partition("=")[::2] for pair in pairs) for pairs in written]
    with contextlib.suppress(ValueError, SyntaxError):
        parts = ast.literal_eval(also) if isinstance(also, str) else also
        if isinstance(parts, list | tuple) and all(hasattr(part, "items") for part in parts):
            return parts
    raise InputError(f'data.also must be a list like [{{"codec": "h264"}}], not {also!r}')


def _changed(config: ConfigDict, changes: Mapping[str, Any]) -> ConfigDict:
    config = copy.deepcopy(config)
    try:
        override(config, {f"data.train.{key}": value for key, value in changes.items()})
        check_config(config)
    except InputError as error:
        raise InputError(f"data.also: {error}") from None
    return config.data.train


def evaluation_datasets(config: ConfigDict, workdir: epath.Path) -> list[Dataset]:
    return _datasets(config, workdir, config.data.test, (config.eval.split,))


def _datasets(
    config: ConfigDict, workdir: epath.Path, part: ConfigDict, splits: tuple[str, ...]
) -> list[Dataset]:
    data = config.data
    options = {key: value for key, value in part.items() if key != "sets"}
    options["crop"] = options.get("crop") or data.crop
    settings = Settings(size=data.size, seed=data.seed, splits=splits, skip=tuple(data.skip), **options)
    root = files.resolve(data.dir) if data.dir else workdir / "data"
    datasets = []
    for name in part.sets:
        coding = Coding.named(name)
        key, earlier = (fingerprint(data.sources, coding, settings, first) for first in (False, True))
        folder = root / (earlier if (root / earlier).exists() else key)
        if not HevcCandidateLists.folder_in(folder, name).exists():
            check_clips(data.sources, coding, settings)
        datasets.append(Dataset(name, key, earlier, folder, data.sources, settings, data.beam))
    if missing := [s for s in splits if s not in recipe(data.sources, Coding.named(name), settings)["clips"]]:
        raise InputError(
            f"{data.sources}: no clip for the {missing[0]} split; give at least three source videos, "
            "or train, validation and test folders"
        )
    return datasets
