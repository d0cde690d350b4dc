"""Building the datasets that a config needs."""

import ast
import contextlib
import copy
import dataclasses
import functools
import shlex
from collections.abc import Mapping, Sequence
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
from listdec_jax.progress import warn
from tfds_builders import HevcCandidateLists, Settings
from tfds_builders.codings import Coding
from tfds_builders.recipe import fingerprint
from tfds_builders.sources import SAMPLES, check_clips, chosen_clips
from tfds_builders.tfds_settings import quietly


@dataclasses.dataclass(frozen=True)
class Dataset:
    """Its folder is named after its content, so that changed clips or settings get a new one."""

    name: str  # the builder's config
    title: str  # in the results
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
        folder = HevcCandidateLists.folder_in(self.data_dir, self.name)
        if jax.process_index() == 0:
            HevcCandidateLists.discard_if_damaged(self.data_dir, self.name)
            sources = named_sources(self.sources, folder)
            builder = HevcCandidateLists(
                config=self.name, data_dir=self.data_dir, sources=sources, settings=self.settings
            )
            with quietly():
                builder.download_and_prepare(download_config=_on_beam(self.beam_flags))
        multihost_utils.sync_global_devices(f"built {self.name}")
        return str(folder)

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
    further = [
        _changed(config, "train", changes) for changes in _further_lists(config.data.also, "data.also")
    ]
    parts = [config.data.train, *further]
    return [data for part in parts for data in _datasets(config, workdir, part, ("train", "validation"))]


def evaluation_datasets(config: ConfigDict, workdir: epath.Path) -> list[Dataset]:
    splits = (config.eval.split,)
    datasets = _datasets(config, workdir, config.data.test, splits)
    for changes in map(dict, _further_lists(config.data.test.also, "data.test.also")):
        title = str(changes.pop("name", ""))
        further = _datasets(config, workdir, _changed(config, "test", changes), splits)
        if not title or title in (dataset.title for dataset in datasets) or len(further) != 1:
            raise InputError("each entry of data.test.also needs a name of its own, and one of the sets")
        datasets.append(dataclasses.replace(further[0], title=title))
    return datasets


def _further_lists(also: Any, key: str) -> Sequence[Mapping[str, Any]]:
    """`also` is a list of dictionaries, that as text, or text like "codec=h264; flips=late views=4"."""
    if isinstance(also, str) and not also.lstrip().startswith(("[", "(")):
        written = filter(None, map(str.split, also.split(";")))
        return [dict(pair.partition("=")[::2] for pair in pairs) for pairs in written]
    with contextlib.suppress(ValueError, SyntaxError):
        parts = ast.literal_eval(also) if isinstance(also, str) else also
        if isinstance(parts, list | tuple) and all(hasattr(part, "items") for part in parts):
            return parts
    raise InputError(f'{key} must be a list like [{{"codec": "h264"}}], not {also!r}')


def _changed(config: ConfigDict, section: str, changes: Mapping[str, Any]) -> ConfigDict:
    """Gives a copy of `data.train` or `data.test` with these changes."""
    config = copy.deepcopy(config)
    try:
        override(config, {f"data.{section}.{key}": value for key, value in changes.items()})
        check_config(config)
    except InputError as error:
        raise InputError(f"{'data.also' if section == 'train' else 'data.test.also'}: {error}") from None
    return config.data[section]


def _datasets(
    config: ConfigDict, workdir: epath.Path, part: ConfigDict, splits: tuple[str, ...]
) -> list[Dataset]:
    data = config.data
    options = {key: value for key, value in part.items() if key not in ("sets", "also")}
    options["crop"] = options.get("crop") or data.crop
    skip = tuple(data.skip)
    settings = Settings(
        size=data.size, centre=data.centre, seed=data.seed, splits=splits, skip=skip, **options
    )
    root = files.resolve(data.dir) if data.dir else workdir / "data"
    datasets = []
    for name in part.sets:
        coding = Coding.named(name)
        key, earlier = (fingerprint(data.sources, coding, settings, first) for first in (False, True))
        folder = root / (earlier if (root / earlier).exists() else key)
        if not HevcCandidateLists.folder_in(folder, name).exists():
            check_clips(data.sources, coding.qp, coding.intra, settings)
        datasets.append(Dataset(name, name, key, earlier, folder, data.sources, settings, data.beam))
    if missing := [split for split in splits if split not in chosen_clips(data.sources, coding.qp, settings)]:
        raise InputError(
            f"{data.sources}: no clip for the {missing[0]} split; give at least three source videos, "
            "or train, validation and test folders"
        )
    return datasets


def named_sources(sources: str, folder: epath.Path) -> str:
    """Gives what a builder takes as its sources, and warns before the samples are built into `folder`."""
    if not sources and not folder.exists():
        _warn_of_samples()
    return sources or SAMPLES


@functools.cache
def _warn_of_samples() -> None:
    """Warns once, although a job builds several datasets."""
    warn("no sources are set, so the datasets are built from the few sample clips; corpus:open is real data")
