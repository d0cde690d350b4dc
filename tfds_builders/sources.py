"""Finds the clips of a dataset, and divides them into splits by source video."""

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
_TEST_SHARE = 0.4  # of all source videos
_VALIDATION_SHARE = 0.2  # of those that are not for testing
_BITSTREAM_STEM = re.compile(r"(?P<original>.+)[._-]qp_?(?P<qp>\d+)", re.IGNORECASE)  # as in "park_qp37"

# The sample clips are few, so each shot counts as a clip. A shot is a clip's name and its first frame.
_SAMPLE_SHOTS = {
    "train": [("bikes", 0), ("bikes", 30), ("bikes", 137), ("bikes", 187), ("bigbuckbunny", 0)],
    "validation": [("bikes", 242)],
    "test": [("bikes", 76), ("carphone_pristine", 0)],
}


class GeneratedClip(Clip):
    """Stands for a synthetic clip, which each job draws for itself. It has no file."""

    @property
    def kind(self) -> str:
        """Returns which of `generated.KINDS` it is. That name is kept as its path."""
        return self.path.name


def chosen_clips(sources: str, qp: int, settings: Settings) -> dict[str, list[Clip]]:
    """Returns the clips of each split that a build with these settings holds. Empty splits are left out."""
    found = find_clips(sources, qp, settings.seed, settings.skip)
    if found.get("train"):
        found["train"] += _generated_clips(settings.generated)
    return {split: found[split] for split in settings.splits if found.get(split)}


def find_clips(sources: str, qp: int, seed: int, skip: Collection[str] = ()) -> dict[str, list[Clip]]:
    """Returns the clips of each split of a corpus, of the samples or of a folder, without reading them.

    A folder's own split folders are kept, and `seed` draws the splits that it lacks. `qp` picks among the
    user's own bitstreams of a clip.
    """
    if is_corpus(sources):
        listed = corpus_clips(sources, skip)
        return {split: [clip for clip in listed if clip.split == split] for split in SPLITS}
    if sources in ("", SAMPLES):
        return {
            split: [Clip(f"{name}@{first}", sample_clip(name), first_frame=first) for name, first in shots]
            for split, shots in _SAMPLE_SHOTS.items()
        }
    root = Path(sources).expanduser().absolute()
    if not root.is_dir():
        raise InputError(f"{sources}: {'not a folder of clips' if root.exists() else 'no such folder'}")
    folders = {_SPLIT_FOLDERS.get(path.name.lower()): path for path in visible_entries(root) if path.is_dir()}
    splits = {split: _clips_in(folders[split], root, qp, skip) for split in SPLITS if split in folders}
    if not splits:
        splits["train"], splits["test"] = _hold_out(_clips_in(root, root, qp, skip), _TEST_SHARE, seed)
    if "validation" not in splits and "train" in splits:
        splits["train"], splits["validation"] = _hold_out(splits["train"], _VALIDATION_SHARE, seed + 1)
    return splits


def check_clips(sources: str, qp: int, intra: bool, settings: Settings) -> None:
    """Fetches a corpus's clips, and finds a bad file before any long work and before anything is written."""
    splits = chosen_clips(sources, qp, settings)
    if is_corpus(sources):
        download([clip for clips in splits.values() for clip in clips if isinstance(clip, CorpusClip)])
        return
    for split, clips in splits.items():
        has_two_frames = False
        for clip in clips:
            if isinstance(clip, GeneratedClip):
                continue
            frames = read_frames(clip.path, settings.size)
            try:
                next(frames)
                has_two_frames = has_two_frames or next(frames, None) is not None
            except InputError as error:
                raise InputError(f"{error}; --config.data.skip={clip.name} leaves it out") from None
        if not has_two_frames and not intra:
            raise InputError(f"{sources}: inter lists need clips of two frames; the {split} split has none")


def _generated_clips(count: int) -> list[Clip]:
    """Returns that many synthetic clips, whose kinds take turns."""
    kinds = itertools.islice(itertools.cycle(KINDS), count)
    return [GeneratedClip(f"generated/{kind}{number}", Path(kind)) for number, kind in enumerate(kinds)]


def _hold_out(clips: list[Clip], share: float, seed: int) -> tuple[list[Clip], list[Clip]]:
    """Returns the clips that are kept, and those of a `share` of the source videos, which are held out.

    Files that differ only in their ending are one source, and stay together. Of two sources or more,
    each side gets at least one.
    """

    def source_hash(clip: Clip) -> str:
        return hashlib.sha256(f"{seed}/{Path(clip.name).with_suffix('')}".encode()).hexdigest()

    hashes = sorted({source_hash(clip) for clip in clips})
    count = min(max(round(share * len(hashes)), 1), len(hashes) - 1)
    held_out_hashes = set(hashes[:count])
    kept = [clip for clip in clips if source_hash(clip) not in held_out_hashes]
    held_out = [clip for clip in clips if source_hash(clip) in held_out_hashes]
    return kept, held_out


def _clips_in(folder: Path, root: Path, qp: int, skip: Collection[str]) -> list[Clip]:
    """Lists the videos under a folder, and names them by their paths within `root`.

    In a folder that has only still images, each image is a clip.
    """
    found = list(_videos_under(folder)) or images_in(folder)
    names = {path: path.relative_to(root).as_posix() for path in found}
    paths = [path for path in found if {path.name, names[path]}.isdisjoint(skip)]
    if not paths:
        raise InputError(f"{folder}: the folder holds no video file and no image")
    bitstreams = _bitstreams_of_originals(paths)
    return [
        Clip(names[path], path, bitstream=bitstreams.get((path, qp)))
        for path in paths
        if path not in bitstreams.values()
    ]


def _bitstreams_of_originals(paths: list[Path]) -> dict[tuple[Path, int], Path]:
    """Finds each NAME_qp37.bin that lies beside a video NAME, and returns them by that video and the QP."""
    bitstreams = [path for path in paths if path.suffix.lower() in BITSTREAM_SUFFIXES]
    originals = {
        (path.parent, path.stem): path for path in paths if path.suffix.lower() not in BITSTREAM_SUFFIXES
    }
    matched = {}
    for path in bitstreams:
        match = _BITSTREAM_STEM.fullmatch(path.stem)
        if match and (original := originals.get((path.parent, match["original"]))):
            matched[original, int(match["qp"])] = path
            continue
        namesake = originals.get((path.parent, path.stem))
        if namesake and namesake.suffix.lower() in RAW_SUFFIXES:
            raise InputError(
                f"{path}: to use it with {namesake.name}, name its QP, as in {path.stem}_qp37{path.suffix}"
            )
    return matched


def _videos_under(folder: Path) -> Iterator[Path]:
    """Yields the video files at any depth, and the folders that hold images but no video."""
    for entry in visible_entries(folder):
        if entry.is_dir():
            if videos := list(_videos_under(entry)):
                yield from videos
            elif images_in(entry):
                yield entry
        elif entry.suffix.lower() in VIDEO_SUFFIXES:
            yield entry
