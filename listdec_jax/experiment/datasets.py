"""Finding and building the `hevc_candidate_lists` datasets that a config needs."""

import copy
import dataclasses
import functools
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import jax
from etils import epath
from jax.experimental import multihost_utils
from ml_collections import ConfigDict

from listdec_jax.config.check import check_config
from listdec_jax.config.defaults import DECODED, as_text
from listdec_jax.config.load import override, parse_also
from listdec_jax.data.checked_tfds import tfds
from listdec_jax.data.lists import Lists
from listdec_jax.errors import InputError
from listdec_jax.experiment import legacy
from listdec_jax.output.progress import warn
from listdec_jax.provenance.lineage import Clips
from listdec_jax.storage import files
from tfds_builders import HevcCandidateLists, Settings
from tfds_builders.codings import Coding
from tfds_builders.copies import thumbnails
from tfds_builders.recipe import clip_digest, fingerprint
from tfds_builders.sources import SAMPLES, GeneratedClip, check_clips, chosen_clips, holds_decoded_lists
from tfds_builders.tfds_settings import quietly

_TRAINING_SPLITS = ("train", "validation")
_THUMBNAILS = 4  # of each clip; enough to notice a copy that begins a few frames later
_DESCRIBED = ("flips", "flip_options", "candidates", "codec", "rescale", "crop", "views")


@dataclasses.dataclass(frozen=True)
class Dataset:
    """One dataset of candidate lists, which may not be built yet.

    Attributes:
      name: The builder's config, such as "intra_qp37".
      title: Its name in the results.
      fingerprint: A hash of the clips and the settings, so that a change to either gives a new dataset.
      first_release_fingerprint: That hash as release 0.1 computed it, which differs if a clip is large.
      data_dir: TFDS's folder for it, which is named after the fingerprint.
      sources: The folder or corpus of the clips, or "" for the sample clips.
      settings: The builder's settings.
      beam_flags: The flags of a build on Beam, or "" for a build on this machine's cores.
    """

    name: str
    title: str
    fingerprint: str
    first_release_fingerprint: str
    data_dir: epath.Path
    sources: str
    settings: Settings
    beam_flags: str

    @property
    def aliases(self) -> list[str]:
        """The dataset's name in a `run.json`, followed by the name that release 0.1 wrote there."""
        return [f"{self.name}/{key}" for key in (self.fingerprint, self.first_release_fingerprint)]

    @property
    def folder(self) -> epath.Path:
        return HevcCandidateLists.folder_in(self.data_dir, self.name)

    @property
    def description(self) -> str:
        """The title, with each setting of the frames and their damage that is not the default."""
        settings = {key: getattr(self.settings, key) for key in _DESCRIBED}
        changed = {key: value for key, value in settings.items() if value != getattr(Settings, key)}
        if self.name == DECODED:
            changed = {key: value for key, value in changed.items() if key == "crop"}
        return ", ".join([self.title, *(f"{key}={as_text(value)}" for key, value in changed.items())])

    def prepare(self) -> str:
        """Builds the dataset, unless a whole one is there, and returns its folder. The first host builds."""
        if jax.process_index() == 0:
            HevcCandidateLists.discard_if_damaged(self.data_dir, self.name)
            sources = named_sources(self.sources, self.folder)
            builder = HevcCandidateLists(
                config=self.name, data_dir=self.data_dir, sources=sources, settings=self.settings
            )
            with quietly():
                builder.download_and_prepare(download_config=_beam_config(self.beam_flags))
        multihost_utils.sync_global_devices(f"built {self.name}")
        return str(self.folder)

    def lists(self, split: str, short: bool = False) -> Lists:
        """Opens one split, after building the dataset if need be. `short` lists have four members."""
        return Lists([self.prepare()], split, short)


def training_datasets(config: ConfigDict, workdir: epath.Path) -> list[Dataset]:
    """Lists the datasets of `data.train`, and then those of `data.also`. Nothing is built yet."""
    sections = [config.data.train]
    for changes in parse_also(config.data.also, "data.also"):
        sections.append(_changed_section(config, "train", changes))
    old_split = _began_on_old_split(config, workdir)
    return [
        dataset
        for section in sections
        for dataset in _datasets_of(config, workdir, section, _TRAINING_SPLITS, old_split)
    ]


def evaluation_datasets(config: ConfigDict, workdir: epath.Path) -> list[Dataset]:
    """Lists the datasets of `data.test`, and then those of `data.test.also`. Nothing is built yet."""
    if config.eval.validate and holds_decoded_lists(config.data.sources):
        raise InputError("eval.validate needs bitstreams, which decoded lists lack; set it to false")
    splits = (config.eval.split,)
    old_split = _began_on_old_split(config, workdir)
    datasets = _datasets_of(config, workdir, config.data.test, splits, old_split)
    for entry in parse_also(config.data.test.also, "data.test.also"):
        changes = dict(entry)
        title = str(changes.pop("name", ""))
        further = _datasets_of(config, workdir, _changed_section(config, "test", changes), splits, old_split)
        is_taken = any(dataset.title == title for dataset in datasets)
        if not title or is_taken or len(further) != 1:
            raise InputError("each entry of data.test.also needs a name of its own, and one of the sets")
        datasets.append(dataclasses.replace(further[0], title=title))
    return datasets


def clips_of(datasets: Sequence[Dataset]) -> Clips:
    """Describes the clips from which these datasets are built, so that they can be recognised elsewhere."""
    found: Clips = {}
    for dataset in datasets:
        for split, clips in described_clips(
            dataset.sources, Coding.named(dataset.name).qp, dataset.settings
        ).items():
            found.setdefault(split, {}).update(clips)
    return found


def described_clips(sources: str, qp: int, settings: Settings) -> Clips:
    """Does the same for the clips that one build chooses."""
    found: Clips = {}
    for split, clips in chosen_clips(sources, qp, settings).items():
        for clip in (clip for clip in clips if not isinstance(clip, GeneratedClip)):
            # A corpus need not be on the disk once its datasets are built. Its digests then have to do.
            found.setdefault(split, {})[clip.name] = {
                "digest": clip_digest(clip, qp, settings),
                "thumbnails": thumbnails(clip, _THUMBNAILS, settings.size, settings.pixel_format),
            }
    return found


def _began_on_old_split(config: ConfigDict, workdir: epath.Path | None) -> bool:
    settings = _builder_settings(config.data, config.data.train, _TRAINING_SPLITS)
    return legacy.began_on_old_split(
        workdir, config.data.sources, Coding.named(config.data.train.sets[0]), settings
    )


def _changed_section(config: ConfigDict, section: str, changes: Mapping[str, Any]) -> ConfigDict:
    """Returns a checked copy of `data.train` or `data.test` with these changes."""
    config = copy.deepcopy(config)
    try:
        override(config, {f"data.{section}.{key}": value for key, value in changes.items()})
        check_config(config)
    except InputError as error:
        raise InputError(f"{'data.also' if section == 'train' else 'data.test.also'}: {error}") from None
    return config.data[section]


def _datasets_of(
    config: ConfigDict, workdir: epath.Path, section: ConfigDict, splits: tuple[str, ...], old_split: bool
) -> list[Dataset]:
    """Describes a dataset for each of the section's `sets`, and refuses clips that cannot give them."""
    data = config.data
    settings = dataclasses.replace(_builder_settings(data, section, splits), old_split=old_split)
    root = files.resolve(data.dir) if data.dir else workdir / "data"
    datasets = []
    for name in sets_for(data.sources, section.sets):
        coding = Coding.named(name)
        key = fingerprint(data.sources, coding, settings)
        # For release 0.1: a dataset that it built is used where it lies.
        first_release_key = fingerprint(data.sources, coding, settings, first_release=True)
        data_dir = root / (first_release_key if (root / first_release_key).exists() else key)
        if not HevcCandidateLists.folder_in(data_dir, name).exists():
            check_clips(data.sources, coding.qp, coding.intra, settings)
        dataset = Dataset(
            name=name,
            title=name,
            fingerprint=key,
            first_release_fingerprint=first_release_key,
            data_dir=data_dir,
            sources=data.sources,
            settings=settings,
            beam_flags=data.beam,
        )
        datasets.append(dataset)

    clips = chosen_clips(data.sources, coding.qp, settings)
    for split in splits:
        if split not in clips:
            raise InputError(
                f"{data.sources}: no clip for the {split} split; give at least three source videos, "
                "or train, validation and test folders"
            )
    return datasets


def sets_for(sources: str, sets: Sequence[str]) -> Sequence[str]:
    """Returns the sets to build. Decoded lists make one set, since their QP and kind are unknown."""
    return [DECODED] if holds_decoded_lists(sources) else sets


def _builder_settings(data: ConfigDict, section: ConfigDict, splits: tuple[str, ...]) -> Settings:
    """Joins the keys of `data` that all datasets share with those of one section, such as `data.test`."""
    options = {key: value for key, value in section.items() if key not in ("sets", "also")}
    options["flip_options"] = section.flip_options.to_dict()
    options["crop"] = options.get("crop") or data.crop
    return Settings(
        size=data.size,
        pixel_format=data.pixel_format,
        centre=data.centre,
        seed=data.seed,
        splits=splits,
        skip=tuple(data.skip),
        **options,
    )


def _beam_config(flags: str) -> tfds.download.DownloadConfig | None:
    """Makes the config with which TFDS builds on Beam. Returns None if there are no flags."""
    if not flags:
        return None
    try:
        from apache_beam.options.pipeline_options import PipelineOptions
    except ImportError:
        raise InputError('data.beam needs the beam extra: pip install ".[beam]"') from None
    return tfds.download.DownloadConfig(beam_options=PipelineOptions(shlex.split(flags)))


def named_sources(sources: str, folder: epath.Path) -> str:
    """Returns `sources`, or else the sample clips. Warns if `folder` is yet to be built from the samples."""
    if not sources and not folder.exists():
        _warn_of_samples()
    return sources or SAMPLES


@functools.cache
def _warn_of_samples() -> None:
    """Warns once, although a job builds several datasets."""
    warn("no sources are set, so the datasets are built from the few sample clips; corpus:open is real data")
