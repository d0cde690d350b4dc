"""Finding clips, and splitting them by source video."""

import hashlib
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from listdec_jax.corpora.cache import download
from listdec_jax.corpora.catalogue import CorpusClip, corpus_clips, is_corpus
from listdec_jax.errors import InputError
from listdec_jax.video.clip import Clip
from listdec_jax.video.generated import KINDS
from listdec_jax.video.read import (
    BITSTREAM_SUFFIXES,
    RAW_SUFFIXES,
    VIDEO_SUFFIXES,
    images_in,
    read_frames,
    visible_entries,
)
from listdec_jax.video.samples import sample_clip
from tfds_builders.settings import SPLITS, Settings

SAMPLES = "sample:"  # asks for the sample clips by name, where no sources at all would be warned of
_SPLIT_FOLDERS = {split: split for split in SPLITS} | {"val": "validation", "valid": "validation"}
_SAMPLE_SHOTS = {
    "train": [("bikes", 0), ("bikes", 30), ("bikes", 137), ("bikes", 187), ("bigbuckbunny", 0)],
    "validation": [("bikes", 242)],
    "test": [("bikes", 76), ("carphone_pristine", 0)],
}


class GeneratedClip(Clip):
    """Has no file. Its path is its kind of picture, and each job draws its own."""


def chosen_clips(sources: str, qp: int, settings: Settings) -> dict[str, list[Clip]]:
    """Gives the clips of each split that a build with these settings holds."""
    found = find_clips(sources, qp, settings.seed, settings.skip)
    if found.get("train"):
        found["train"] += generated_clips(settings.generated)
    return {split: found[split] for split in settings.splits if found.get(split)}


def check_clips(sources: str, qp: int, intra: bool, settings: Settings) -> None:
    """Fetches a corpus's clips, and finds a bad file before any long work and before anything is written."""
    splits = chosen_clips(sources, qp, settings)
    if is_corpus(sources):
        download([clip for clips in splits.values() for clip in clips if isinstance(clip, CorpusClip)])
        return
    for split, clips in splits.items():
        moving = False
        for clip in (clip for clip in clips if not isinstance(clip, GeneratedClip)):
            frames = read_frames(clip.path, settings.size)
            try:
                next(frames)
                moving = moving or next(frames, None) is not None
            except InputError as error:
                raise InputError(f"{error}; --config.data.skip={clip.name} leaves it out") from None
        if not moving and not intra:
            raise InputError(f"{sources}: inter lists need clips of two frames; the {split} split has none")


def generated_clips(count: int) -> list[Clip]:
    kinds = itertools.islice(itertools.cycle(KINDS), count)
    return [GeneratedClip(f"generated/{kind}{number}", Path(kind)) for number, kind in enumerate(kinds)]


def find_clips(sources: str, qp: int, seed: int, skip: Collection[str] = ()) -> dict[str, list[Clip]]:
    """The clips of each split: the user's split folders, or else 60:40 with a fifth of the 60 to validate."""
    if is_corpus(sources):
        listed = corpus_clips(sources, skip)
        return {split: [clip for clip in listed if clip.split == split] for split in SPLITS}
    if sources in ("", SAMPLES):
        return {
            split: [Clip(f"{name}@{first}", sample_clip(name), first) for name, first in shots]
            for split, shots in _SAMPLE_SHOTS.items()
        }
    root = Path(sources).expanduser().absolute()
    if not root.is_dir():
        raise InputError(f"{sources}: {'not a folder of clips' if root.exists() else 'no such folder'}")
    folders = {_SPLIT_FOLDERS.get(p.name.lower()): p for p in visible_entries(root) if p.is_dir()}
    splits = {split: _clips_in(folders[split], root, qp, skip) for split in SPLITS if split in folders}
    if not splits:
        splits["train"], splits["test"] = _divide(_clips_in(root, root, qp, skip), 0.4, seed)
    if "validation" not in splits and "train" in splits:
        splits["train"], splits["validation"] = _divide(splits["train"], 0.2, seed + 1)
    return splits


def _divide(clips: list[Clip], share: float, seed: int) -> tuple[list[Clip], list[Clip]]:
    """Files that differ only in their ending are one source, and stay together."""

    def source(clip: Clip) -> str:
        return hashlib.sha256(f"{seed}/{Path(clip.name).with_suffix('')}".encode()).hexdigest()

    order = sorted({source(clip) for clip in clips})
    held_out = set(order[: min(max(round(share * len(order)), 1), len(order) - 1)])
    return [c for c in clips if source(c) not in held_out], [c for c in clips if source(c) in held_out]


def _clips_in(folder: Path, root: Path, qp: int, skip: Collection[str]) -> list[Clip]:
    """Lists the videos under a folder. In a folder that has only still images, each image is a clip."""
    found = list(_videos_under(folder)) or images_in(folder)
    names = {path: {path.name, path.relative_to(root).as_posix()} for path in found}
    paths = [path for path in names if names[path].isdisjoint(skip)]
    if not paths:
        raise InputError(f"{folder}: the folder holds no video file and no image")
    stems = {
        (path.parent, path.stem): path for path in paths if path.suffix.lower() not in BITSTREAM_SUFFIXES
    }
    encodings: dict[tuple[Path, int], Path] = {}
    for path in (path for path in paths if path.suffix.lower() in BITSTREAM_SUFFIXES):
        match = re.fullmatch(r"(.+)[._-]qp_?(\d+)", path.stem, re.IGNORECASE)
        if match and (original := stems.get((path.parent, match[1]))):
            encodings[original, int(match[2])] = path
        elif (twin := stems.get((path.parent, path.stem))) and twin.suffix.lower() in RAW_SUFFIXES:
            raise InputError(
                f"{path}: to use it with {twin.name}, name its QP, as in {path.stem}_qp37{path.suffix}"
            )
    return [
        Clip(path.relative_to(root).as_posix(), path, bitstream=encodings.get((path, qp)))
        for path in paths
        if path not in encodings.values()
    ]


def _videos_under(folder: Path) -> Iterator[Path]:
    """Video files at any depth, and folders that hold images but no video."""
    for entry in visible_entries(folder):
        if entry.is_dir():
            yield from list(_videos_under(entry)) or ([entry] if images_in(entry) else [])
        elif entry.suffix.lower() in VIDEO_SUFFIXES:
            yield entry
