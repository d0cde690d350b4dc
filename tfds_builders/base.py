"""Defines the builder that the datasets extend, which leads from clips to a built folder."""

import dataclasses
import shutil
import sys
from typing import Any, ClassVar

import tensorflow_datasets as tfds
from etils import epath

from listdec_jax.config.defaults import DECODED
from listdec_jax.corpora.cache import take_from
from listdec_jax.corpora.catalogue import corpus_clips
from listdec_jax.data.integrity import DATASET_INFO, check_whole, find_damage
from listdec_jax.errors import InputError
from listdec_jax.output.progress import muted, progress, warn
from listdec_jax.storage import files
from listdec_jax.storage.locks import owning
from listdec_jax.user_code import Portable, is_users, resolve
from tfds_builders.codings import Coding, all_codings
from tfds_builders.parallel import Generate, OnCpu, generate_in_parallel
from tfds_builders.recipe import changes_since, fingerprint, recipe
from tfds_builders.settings import Settings
from tfds_builders.simulate import Job
from tfds_builders.sources import check_clips, chosen_clips, count_clips, holds_decoded_lists
from tfds_builders.tf_data import from_array_record
from tfds_builders.tfds_settings import shuffling_on_disk, writing_brotli


class DamagedVideoBuilder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """Builds a dataset from clips.

    They are those of the config's corpus, or `sources`, or TFDS's manual folder, or else the sample clips.
    A subclass declares its features in `_info`, and sets `STARTS`, and gives its `_generator`.

    Args:
      sources: A folder of clips, or a corpus such as "corpus:open".
      settings: How the clips are cut, coded and damaged.
      **kwargs: TFDS's own arguments, such as `config`, `data_dir` and `file_format`.
    """

    BUILDER_CONFIGS: ClassVar = all_codings()
    STARTS: ClassVar[int]  # how many frames of each clip a corpus's config damages
    WHY_EMPTY: ClassVar = "its bitstream may have no picture of that kind"

    def __init__(
        self, *, sources: files.PathLike | None = None, settings: Settings | None = None, **kwargs: Any
    ) -> None:
        self._sources = None if sources is None else str(sources)
        self._settings = settings
        self._is_checked = False
        config = kwargs.get("config")
        if isinstance(config, str) and config not in self.builder_configs:
            kwargs["config"] = Coding.named(config)  # one of any other QP
        with muted("absl", "Using custom data configuration"):
            super().__init__(**kwargs)
        self._original_state |= {"sources": sources, "settings": settings}  # what TFDS pickles
        if not kwargs.get("file_format") and not self.is_prepared():
            self.info.set_file_format("array_record", override=True)  # TFRecord needs TensorFlow

    @classmethod
    def folder_in(cls, data_dir: epath.Path, config: str) -> epath.Path:
        """Returns the folder in which TFDS keeps one config of this dataset."""
        return data_dir / cls.name / config / str(cls.VERSION)

    @classmethod
    def discard_if_damaged(cls, data_dir: epath.Path, config: str) -> None:
        """Removes a build that has lost a file, so that it is built again."""
        folder = cls.folder_in(data_dir, config)
        if folder.exists() and (damage := find_damage(folder)):
            warn(f"{damage}, so the dataset is built again")
            files.remove_for_good(folder)

    def is_prepared(self) -> bool:
        """Tells whether the dataset is built, without the warning that TFDS gives when it is not."""
        # Where `tfds.load` or `tfds.data_source` hears "yes", it drops the caller's `manual_dir` unread. So
        # they always hear "no", and call `download_and_prepare`, which checks a build that is there.
        if sys._getframe(1).f_code.co_name == "_download_and_prepare_builder":
            return False
        return (self.data_path / DATASET_INFO).exists()

    def as_data_source(self, *arguments: Any, **options: Any) -> Any:
        """Opens the dataset for random access, if it is the one that was asked for."""
        self._check_before_reading()
        return super().as_data_source(*arguments, **options)

    def download_and_prepare(
        self, *, download_config: Any = None, file_format: Any = None, **kwargs: Any
    ) -> None:
        """Builds the dataset, or checks that the build which is already there is the one asked for.

        Args:
          download_config: TFDS's options, which may give a manual folder or a Beam runner.
          file_format: "array_record" or "tfrecord", if not the builder's own.
          **kwargs: Are passed on to TFDS.

        Raises:
          InputError: If a clip is missing or unreadable, or the folder holds a damaged or different build.
        """
        options = download_config or tfds.download.DownloadConfig()
        overwrites = options.download_mode.overwrite_dataset
        if overwrites or not self.data_path.exists():
            sources, settings = self._sources_and_settings(options.manual_dir)
            self._gather_clips(sources, settings, options.manual_dir)
            with owning(self.data_path.parent, wait=True):
                if overwrites or not self.data_path.exists():
                    self._build(sources, settings, options, file_format, **kwargs)
                    self._is_checked = True
                    return
            self.info.read_from_directory(self.data_dir)  # another process has built it meanwhile
        self._check_reusable(options.manual_dir)

    def _build(self, sources: str, settings: Settings, options: Any, file_format: Any, **kwargs: Any) -> None:
        coding = self.builder_config
        build_id = fingerprint(sources, coding, settings)
        if files.is_remote(self.data_dir):
            self._build_locally_and_copy(build_id, options, file_format or self.info.file_format)
            return

        counts = count_clips(sources, coding.qp, settings)
        listed = ", ".join(f"{count} {split}" for split, count in counts.items())
        print(
            f"listdec: clips for {coding.name}: {listed}; building {' and '.join(settings.splits)}",
            file=sys.stderr,
        )
        skipped = sorted(filter(None, settings.skip))
        self.info.metadata.update(recipe(sources, coding, settings), skipped=skipped)
        # TFDS calls `_split_generators` and `_generate_examples`, which read these three.
        self._jobs = self._make_jobs(sources, settings)
        self._parts_folder = self.data_path.parent / f".parts-{self.version}-{build_id}"
        self._on_beam = bool(options.beam_runner or options.beam_options)
        with shuffling_on_disk(), writing_brotli():
            super().download_and_prepare(download_config=options, file_format=file_format, **kwargs)

        stopped_builds = files.matching(self.data_path.parent, f"incomplete.*_{self.version}")
        for leftover in [self._parts_folder, *stopped_builds]:
            leftover.rmtree(missing_ok=True)

    def _sources_and_settings(self, manual_dir: Any) -> tuple[str, Settings]:
        """Returns those that a corpus's config fixes, or else the caller's. The sources may be empty."""
        if self.builder_config.corpus:
            return self.builder_config.fixed_recipe(self._sources, self._settings, self.STARTS)
        sources = str(manual_dir or "") if self._sources is None else self._sources
        return sources, self._settings or Settings()

    def _gather_clips(self, sources: str, settings: Settings, manual_dir: Any) -> None:
        """Makes sure that every clip is on disk and can be read."""
        coding = self.builder_config
        if holds_decoded_lists(sources) != (coding.name == DECODED):
            raise InputError(
                f"{sources or 'the sample clips'}: the config {DECODED} is for folders of decoded lists, "
                "each with a file named intact, and every other config is for clips"
            )
        if coding.corpus and manual_dir:
            take_from(manual_dir, corpus_clips(coding.corpus, settings.skip))
        check_clips(sources, coding.qp, coding.intra, settings)
        if not sources:
            warn(
                f"no clips were given, so {self.data_dir} is built from the few sample clips; for real data "
                f"pass sources=FOLDER, or use the config open_{coding.name}"
            )

    def _check_before_reading(self) -> None:
        if not self._is_checked and self.is_prepared():
            self._check_reusable(manual_dir=None)

    def _check_reusable(self, manual_dir: Any) -> None:
        """Refuses the existing build if it is damaged, or is not what the caller describes."""
        check_whole(self.data_path)
        coding = self.builder_config
        stored = self.info.metadata
        if stored.get("skipped"):
            warn(f"{self.data_dir} was built without {', '.join(stored['skipped'])}; say so if you cite it")
        manual_dir_is_source = bool(manual_dir) and not coding.corpus
        if self._sources is None and self._settings is None and not manual_dir_is_source:
            if stored.get("settings") and not coding.corpus:  # the caller only wants to read
                listed = ", ".join(f"{key}={value}" for key, value in stored["settings"].items())
                warn(f"{self.data_dir} was built with {listed}, and is read as it is")
        else:
            sources, settings = self._sources_and_settings(manual_dir)
            if changed := changes_since(stored, sources, coding, settings):
                raise InputError(
                    f"{self.data_dir}: was built from other {' and '.join(changed)}; "
                    "choose another data_dir, or delete that folder"
                )
        self._is_checked = True

    def _build_locally_and_copy(self, build_id: str, options: Any, file_format: Any) -> None:
        """Builds for a bucket, from which ArrayRecord can read but to which it cannot write."""
        config = self.builder_config.name
        staging = files.resolve(files.cache_folder() / "builds" / f"{self.name}-{config}-{build_id}")
        self.discard_if_damaged(staging, config)
        local = type(self)(
            config=self.builder_config,
            version=str(self.version),
            data_dir=staging,
            sources=self._sources,
            settings=self._settings,
            file_format=file_format,
        )
        local.download_and_prepare(download_config=options)
        self.data_path.rmtree(missing_ok=True)
        self.data_path.mkdir(parents=True)
        # The file that marks a dataset as built goes last.
        built = sorted(local.data_path.iterdir(), key=lambda file: file.name == DATASET_INFO)
        for file in progress(built, f"copying to {self.data_dir}", "file"):
            with file.open("rb") as source, (self.data_path / file.name).open("wb") as target:
                shutil.copyfileobj(source, target)
        self.info.read_from_directory(self.data_dir)
        staging.rmtree()

    def _make_jobs(self, sources: str, settings: Settings) -> dict[str, list[Job]]:
        """Returns, for each split, one job to a clip."""
        coding = self.builder_config
        splits = chosen_clips(sources, coding.qp, settings)
        if is_users(settings.flips):
            settings = dataclasses.replace(settings, flips=Portable(resolve(settings.flips, "flips")))
        return {
            split: [Job(clip, coding.intra, coding.qp, settings, coding.qps) for clip in clips]
            for split, clips in splits.items()
        }

    def _generator(self) -> Generate:
        """Returns the function that yields the examples of one clip, in a worker process."""
        raise NotImplementedError

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {split: self._generate_examples(split, jobs) for split, jobs in self._jobs.items()}

    def _generate_examples(self, split: str, jobs: list[Job]) -> Any:
        """Returns a split's examples, as an iterator or as a Beam transform."""
        if self._on_beam:
            beam = tfds.core.lazy_imports.apache_beam
            return beam.Create(jobs) | beam.FlatMap(OnCpu(self._generator()))
        title = f"building {self.builder_config.name} {split}"
        return generate_in_parallel(
            self._generator(), jobs, self._parts_folder / split, title, self.WHY_EMPTY
        )

    def _as_dataset(
        self, split: Any, decoders: Any = None, read_config: Any = None, shuffle_files: bool = False
    ) -> Any:
        """Lets `tfds.load` read the same build as `tfds.data_source`, which TFDS alone cannot."""
        self._check_before_reading()
        if self.info.file_format != tfds.core.FileFormat.ARRAY_RECORD:
            return super()._as_dataset(split, decoders, read_config, shuffle_files)
        return from_array_record(self, split, decoders, read_config or tfds.ReadConfig(), shuffle_files)
