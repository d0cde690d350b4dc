"""What the datasets share: configs, sources, and the guard against reusing a stale build."""

import dataclasses
import functools
import hashlib
import json
import shutil
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds
from etils import epath

from listdec_jax import files
from listdec_jax.components import is_users
from listdec_jax.config.defaults import LIST_SETS
from listdec_jax.errors import InputError
from listdec_jax.files import PathLike
from listdec_jax.progress import progress, warn
from listdec_jax.video.read import read_frames
from tfds_builders.integrity import find_damage
from tfds_builders.parallel import Generate, OnCpu, generate_in_parallel
from tfds_builders.settings import Settings
from tfds_builders.simulate import Job, SimulatedList
from tfds_builders.sources import Clip, GeneratedClip, find_clips, generated_clips
from tfds_builders.tfds_settings import shuffling_on_disk
from tfds_builders.user_damage import Portable, damage_digest


@dataclasses.dataclass(eq=False)
class Coding(tfds.core.BuilderConfig):
    intra: bool = True
    qp: int = 37

    @classmethod
    def named(cls, name: str) -> "Coding":
        kind, qp = name.split("_qp")
        return cls(
            name=name, description=f"Damaged {kind} frames at QP {qp}.", intra=kind == "intra", qp=int(qp)
        )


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


def recipe(sources: str, coding: Coding, settings: Settings, first_release: bool = False) -> dict[str, Any]:
    """All that decides a build's content, as JSON."""
    clips = _clips(sources, coding, settings)
    digests = {split: {clip.name: clip.digest(first_release) for clip in clips[split]} for split in clips}
    # Defaults are left out, so that a release which adds a setting outdates no build.
    chosen = {key: value for key, value in vars(settings).items() if value != getattr(Settings, key)}
    chosen.pop("skip", None)  # the clips say it
    if is_users(settings.flips):
        chosen["flips"] = damage_digest(settings.flips)
    return json.loads(json.dumps({"settings": chosen, "clips": digests}))


def fingerprint(sources: str, coding: Coding, settings: Settings, first_release: bool = False) -> str:
    text = json.dumps(recipe(sources, coding, settings, first_release), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _clips(sources: str, coding: Coding, settings: Settings) -> dict[str, list[Clip]]:
    found = find_clips(sources, coding.qp, settings.seed, settings.skip)
    if found.get("train"):
        found["train"] += generated_clips(settings.generated)
    return {split: found[split] for split in settings.splits if found.get(split)}


def check_clips(sources: str, coding: Coding, settings: Settings) -> None:
    """Finds a bad file before any long work, and before anything is written."""
    for split, clips in _clips(sources, coding, settings).items():
        moving = False
        for clip in (clip for clip in clips if not isinstance(clip, GeneratedClip)):
            frames = read_frames(clip.path, settings.size)
            try:
                next(frames)
                moving = moving or next(frames, None) is not None
            except InputError as error:
                raise InputError(f"{error}; --config.data.skip={clip.name} leaves it out") from None
        if not moving and not coding.intra:
            raise InputError(f"{sources}: inter lists need clips of two frames; the {split} split has none")


class DamagedVideoBuilder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """Clips come from `sources`, or else from TFDS's manual folder, or else are the sample clips."""

    BUILDER_CONFIGS: ClassVar = [Coding.named(name) for name in LIST_SETS]
    generate: ClassVar[Generate]

    def __init__(
        self, *, sources: PathLike | None = None, settings: Settings | None = None, **kwargs: Any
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
        sources = self._sources if self._sources is not None else options.manual_dir
        reusing = self.data_path.exists() and not options.download_mode.overwrite_dataset
        if reusing and (damage := find_damage(self.data_path)):
            raise InputError(f"{damage}; delete {self.data_dir}, and build it again")
        if reusing and sources is None and self._settings is None:
            return  # the caller names no recipe, and only wants to read
        self._sources, self._settings = str(sources or ""), self._settings or Settings()
        wanted = recipe(self._sources, self.builder_config, self._settings)
        if reusing:
            earlier = recipe(self._sources, self.builder_config, self._settings, first_release=True)
            stored = self.info.metadata
            if changed := [key for key in wanted if stored.get(key) not in (wanted[key], earlier[key])]:
                raise InputError(
                    f"{self.data_dir}: was built from other {' and '.join(changed)}; "
                    "choose another data_dir, or delete that folder"
                )
            return
        check_clips(self._sources, self.builder_config, self._settings)
        name = fingerprint(self._sources, self.builder_config, self._settings)
        if files.is_remote(self.data_dir):
            self._build_locally_and_copy(name, options, file_format or self.info.file_format)
            return
        self.info.metadata.update(wanted)
        self._parts = self.data_path.parent / f".parts-{self.version}-{name}"
        self._on_beam = bool(options.beam_runner or options.beam_options)
        with shuffling_on_disk():
            super().download_and_prepare(download_config=options, file_format=file_format, **kwargs)
        for leftover in [self._parts, *files.matching(self.data_path.parent, f"incomplete.*_{self.version}")]:
            leftover.rmtree(missing_ok=True)

    def _build_locally_and_copy(self, name: str, options: Any, file_format: Any) -> None:
        """ArrayRecord reads from a bucket, but cannot write to one."""
        staging = files.resolve(
            files.cache_folder() / "builds" / f"{self.name}-{self.builder_config.name}-{name}"
        )
        self.discard_if_damaged(staging, self.builder_config.name)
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

    def _jobs(self) -> dict[str, list[Job]]:
        assert self._sources is not None and self._settings
        coding, settings = self.builder_config, self._settings
        if is_users(settings.flips):
            settings = dataclasses.replace(settings, flips=Portable(settings.flips))
        return {
            split: [Job(clip, coding.intra, coding.qp, settings) for clip in clips]
            for split, clips in _clips(self._sources, coding, self._settings).items()
        }

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {split: self._generate_examples(split, jobs) for split, jobs in self._jobs().items()}

    def _generate_examples(self, split: str, jobs: list[Job]) -> Any:
        if self._on_beam:
            beam = tfds.core.lazy_imports.apache_beam
            return beam.Create(jobs) | beam.FlatMap(OnCpu(type(self).generate))
        title = f"building {self.builder_config.name} {split}"
        return generate_in_parallel(type(self).generate, jobs, self._parts / split, title)
