"""Finding clips, and splitting them by source video."""

import functools
import hashlib
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from listdec_jax.errors import InputError
from listdec_jax.progress import progress
from listdec_jax.video.generated import KINDS
from listdec_jax.video.read import (
    BITSTREAM_SUFFIXES,
    RAW_SUFFIXES,
    VIDEO_SUFFIXES,
    images_in,
    visible_entries,
)
from listdec_jax.video.samples import sample_clip
from tfds_builders.settings import SPLITS

_SPLIT_FOLDERS = {split: split for split in SPLITS} | {"val": "validation", "valid": "validation"}
_LARGE_FILE = 256 << 20
_SAMPLE_SHOTS = {
    "train": [("bikes", 0), ("bikes", 30), ("bikes", 137), ("bikes", 187), ("bigbuckbunny", 0)],
    "validation": [("bikes", 242)],
    "test": [("bikes", 76), ("carphone_pristine", 0)],
}


@dataclass(frozen=True)
class Clip:
    name: str
    path: Path
    first_frame: int = 0
    bitstream: Path | None = None  # the user's own encoding of it

    def digest(self, first_release: bool = False) -> str:
        paths = images_in(self.path) if self.path.is_dir() else [self.path]
        paths += [self.bitstream] if self.bitstream else []
        parts = [_file_digest(path, first_release) for path in paths]
        return hashlib.sha256(repr((parts, self.first_frame)).encode()).hexdigest()


class GeneratedClip(Clip):
    """Has no file. Its path is its kind of picture, and each job draws its own."""

    def digest(self, first_release: bool = False) -> str:
        return "generated"


def generated_clips(count: int) -> list[Clip]:
    kinds = itertools.islice(itertools.cycle(KINDS), count)
    return [GeneratedClip(f"generated/{kind}{number}", Path(kind)) for number, kind in enumerate(kinds)]


def find_clips(sources: str, qp: int, seed: int, skip: Collection[str] = ()) -> dict[str, list[Clip]]:
    """The clips of each split: the user's split folders, or else 60:40 with a fifth of the 60 to validate."""
    if not sources:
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
    names = {path: {path.name, path.relative_to(root).as_posix()} for path in _videos_under(folder)}
    paths = [path for path in names if names[path].isdisjoint(skip)]
    if not paths:
        raise InputError(f"{folder}: the folder holds no video file and no folder of images")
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


def _file_digest(path: Path, first_release: bool) -> str:
    """By content, so that a copy counts as the same. The first release knew a large file by its ctime."""
    size, changed = path.stat().st_size, path.stat().st_ctime_ns
    of_start, of_all = _hashes(path, size, changed)
    return f"{of_start}/{size}/{changed}" if first_release and size > _LARGE_FILE else f"{of_all}/{size}/"


@functools.cache
def _hashes(path: Path, size: int, changed: int) -> tuple[str, str]:
    """Of the first 256 MB, and of all. The other arguments only tell the cache when to read again."""
    digest, of_start = hashlib.sha256(), ""
    with (
        path.open("rb") as file,
        progress(None, f"hashing {path.name}", "B", total=size, unit_scale=True, leave=False) as bar,
    ):
        while chunk := file.read(1 << 20):
            digest.update(chunk)
            bar.update(len(chunk))
            of_start = digest.hexdigest() if file.tell() == _LARGE_FILE else of_start
    return of_start, digest.hexdigest()
