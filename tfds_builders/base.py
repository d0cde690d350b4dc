"""What the datasets share: their features, and the way from clips to a built folder."""

import dataclasses
import functools
import shutil
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds
from etils import epath

from listdec_jax import files
from listdec_jax.corpora.cache import take_from
from listdec_jax.corpora.catalogue import corpus_clips
from listdec_jax.errors import InputError
from listdec_jax.plugins import is_users
from listdec_jax.progress import progress, warn
from tfds_builders.codings import all_codings
from tfds_builders.integrity import find_damage
from tfds_builders.parallel import Generate, OnCpu, generate_in_parallel
from tfds_builders.recipe import fingerprint, recipe
from tfds_builders.settings import Settings
from tfds_builders.simulate import Job, SimulatedList
from tfds_builders.sources import check_clips, chosen_clips
from tfds_builders.tf_data import from_array_record
from tfds_builders.tfds_settings import shuffling_on_disk
from tfds_builders.user_damage import Portable


def origin_features() -> dict[str, Any]:
    return {"source": tfds.features.Text(), "frame_number": np.int64, "qp": np.int64, "intra": np.bool_}


def origin(job: Job, simulated: SimulatedList) -> dict[str, Any]:
    return {"source": job.clip.name, "frame_number": simulated.frame_number, "qp": job.qp, "intra": job.intra}


def label_features() -> dict[str, Any]:
    grid = functools.partial(tfds.features.Tensor, shape=(None, None), dtype=np.float32, encoding="zlib")
    return {
        "psnr": np.float32,
        "ssim": np.float32,
        "patch_psnr": grid(),
        "patch_ssim": grid(),
        "super_patch_labels": grid(),
    }


class DamagedVideoBuilder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """Builds a dataset from clips.

    They are those of the config's corpus, or `sources`, or TFDS's manual folder, or else the sample clips.
    """

    BUILDER_CONFIGS: ClassVar = all_codings()
    STARTS: ClassVar[int]  # how many frames of each clip a corpus's config damages
    generate: ClassVar[Generate]

    def __init__(
        self, *, sources: files.PathLike | None = None, settings: Settings | None = None, **kwargs: Any
    ) -> None:
        self._sources = None if sources is None else str(sources)
        self._settings = settings
        super().__init__(**kwargs)
        self._original_state |= {"sources": sources, "settings": settings}  # what TFDS pickles
        if not kwargs.get("file_format") and not self.is_prepared():
            self.info.set_file_format("array_record", override=True)  # TFRecord needs TensorFlow

    @classmethod
    def folder_in(cls, data_dir: epath.Path, config: str) -> epath.Path:
        """Gives the folder in which TFDS keeps one config of this dataset."""
        return data_dir / cls.name / config / str(cls.VERSION)

    @classmethod
    def discard_if_damaged(cls, data_dir: epath.Path, config: str) -> None:
        """Removes a build that has lost a file, so that it is built again."""
        folder = cls.folder_in(data_dir, config)
        if folder.exists() and (damage := find_damage(folder)):
            warn(f"{damage}, so the dataset is built again")
            files.remove_for_good(folder)

    def is_prepared(self) -> bool:
        return (self.data_path / "dataset_info.json").exists()  # as TFDS's, less a warning for "no"

    def download_and_prepare(
        self, *, download_config: Any = None, file_format: Any = None, **kwargs: Any
    ) -> None:
        options = download_config or tfds.download.DownloadConfig()
        if self.data_path.exists() and not options.download_mode.overwrite_dataset:
            self._check_reusable(options.manual_dir)
            return
        sources, settings = self._sources_and_settings(options.manual_dir)
        coding = self.builder_config
        if coding.corpus and options.manual_dir:
            take_from(options.manual_dir, corpus_clips(coding.corpus, settings.skip))
        check_clips(sources, coding.qp, coding.intra, settings)
        if not sources:
            warn(
                f"no clips were given, so {self.data_dir} is built from the few sample clips; for real data "
                f"pass sources=FOLDER, or use the config open_{coding.name}"
            )
        name = fingerprint(sources, coding, settings)
        if files.is_remote(self.data_dir):
            self._build_locally_and_copy(name, options, file_format or self.info.file_format)
            return
        self.info.metadata.update(
            recipe(sources, coding, settings), skipped=sorted(filter(None, settings.skip))
        )
        self._jobs = self._make_jobs(sources, settings)
        self._parts = self.data_path.parent / f".parts-{self.version}-{name}"
        self._on_beam = bool(options.beam_runner or options.beam_options)
        with shuffling_on_disk():
            super().download_and_prepare(download_config=options, file_format=file_format, **kwargs)
        for leftover in [self._parts, *files.matching(self.data_path.parent, f"incomplete.*_{self.version}")]:
            leftover.rmtree(missing_ok=True)

    def _sources_and_settings(self, manual_dir: Any) -> tuple[str, Settings]:
        if self.builder_config.corpus:
            return self.builder_config.fixed_recipe(self._sources, self._settings, self.STARTS)
        sources = str(manual_dir or "") if self._sources is None else self._sources
        return sources, self._settings or Settings()

    def _check_reusable(self, manual_dir: Any) -> None:
        """Refuses the existing build if it is damaged, or is not what the caller describes."""
        if damage := find_damage(self.data_path):
            raise InputError(f"{damage}; delete {self.data_dir}, and build it again")
        stored = self.info.metadata
        if self.builder_config.corpus and stored.get("skipped"):
            warn(f"{self.data_dir} was built without {', '.join(stored['skipped'])}; say so if you cite it")
        if (
            self._sources is None
            and self._settings is None
            and (self.builder_config.corpus or not manual_dir)
        ):
            return  # the caller only wants to read
        sources, settings = self._sources_and_settings(manual_dir)
        wanted, earlier = (recipe(sources, self.builder_config, settings, first) for first in (False, True))
        if changed := [key for key in wanted if stored.get(key) not in (wanted[key], earlier[key])]:
            raise InputError(
                f"{self.data_dir}: was built from other {' and '.join(changed)}; "
                "choose another data_dir, or delete that folder"
            )

    def _build_locally_and_copy(self, name: str, options: Any, file_format: Any) -> None:
        """ArrayRecord reads from a bucket, but cannot write to one."""
        config = self.builder_config.name
        staging = files.resolve(files.cache_folder() / "builds" / f"{self.name}-{config}-{name}")
        self.discard_if_damaged(staging, config)
        local = type(self)(
            config=self.builder_config,
            data_dir=staging,
            sources=self._sources,
            settings=self._settings,
            file_format=file_format,
        )
        local.download_and_prepare(download_config=options)
        self.data_path.rmtree(missing_ok=True)
        self.data_path.mkdir(parents=True)
        # The file that marks a dataset as built goes last.
        built = sorted(local.data_path.iterdir(), key=lambda file: file.name == "dataset_info.json")
        for file in progress(built, f"copying to {self.data_dir}", "file"):
            with file.open("rb") as source, (self.data_path / file.name).open("wb") as target:
                shutil.copyfileobj(source, target)
        self.info.read_from_directory(self.data_dir)
        staging.rmtree()

    def _make_jobs(self, sources: str, settings: Settings) -> dict[str, list[Job]]:
        coding = self.builder_config
        splits = chosen_clips(sources, coding.qp, settings)
        if is_users(settings.flips):
            settings = dataclasses.replace(settings, flips=Portable(settings.flips))
        return {
            split: [Job(clip, coding.intra, coding.qp, settings) for clip in clips]
            for split, clips in splits.items()
        }

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {split: self._generate_examples(split, jobs) for split, jobs in self._jobs.items()}

    def _generate_examples(self, split: str, jobs: list[Job]) -> Any:
        if self._on_beam:
            beam = tfds.core.lazy_imports.apache_beam
            return beam.Create(jobs) | beam.FlatMap(OnCpu(type(self).generate))
        title = f"building {self.builder_config.name} {split}"
        return generate_in_parallel(type(self).generate, jobs, self._parts / split, title)

    def _as_dataset(
        self, split: Any, decoders: Any = None, read_config: Any = None, shuffle_files: bool = False
    ) -> Any:
        """Lets `tfds.load` read the same build as `tfds.data_source`, which TFDS alone cannot."""
        if self.info.file_format != tfds.core.FileFormat.ARRAY_RECORD:
            return super()._as_dataset(split, decoders, read_config, shuffle_files)
        return from_array_record(self, split, decoders, read_config or tfds.ReadConfig(), shuffle_files)
