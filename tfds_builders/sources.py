"""Finds the clips of a dataset, and divides them into splits by source video."""

import contextlib
import dataclasses
import hashlib
import itertools
import re
import textwrap
from collections.abc import Collection, Iterator
from pathlib import Path

from scipy.cluster.hierarchy import DisjointSet

from listdec_jax.corpora.cache import download
from listdec_jax.corpora.catalogue import CorpusClip, corpus_clips, is_corpus
from listdec_jax.errors import InputError
from listdec_jax.output.progress import progress
from listdec_jax.video.clip import Clip, GeneratedClip, warn_once
from listdec_jax.video.generated import KINDS
from listdec_jax.video.images import IMAGE_SUFFIXES
from listdec_jax.video.likeness import groups_of_copies
from listdec_jax.video.read import (
    BITSTREAM_SUFFIXES,
    RAW_SUFFIXES,
    VIDEO_SUFFIXES,
    images_in,
    visible_entries,
)
from listdec_jax.video.samples import sample_clip
from tfds_builders import legacy
from tfds_builders.copies import thumbnails
from tfds_builders.decoded import DecodedClip, clips_of, files_by_role, list_files, list_folders
from tfds_builders.settings import SPLITS, Settings
from tfds_builders.split_folders import split_folders

SAMPLES = "sample:"  # asks for the sample clips by name, where no sources at all would be warned of
_FRAMES_FOR_COPIES = 16  # of each clip
_NAMES_SHOWN = 3  # in a message about many files
_LETTERS_SHOWN = 300  # in one about the names that many folders have in common
# Files with these endings, or with none, are expected beside clips, and leaving them out needs no warning.
_NOTES_SUFFIX = re.compile(r"(\.(txt|md5?|csv|json|xml|ya?ml|cfg|ini|db|log|pdf|html|py|sh))?")
_TEST_SHARE = 0.4  # of all source videos
_VALIDATION_SHARE = 0.2  # of those that are not for testing
_BITSTREAM_STEM = re.compile(r"(?P<original>.+)[._-]qp_?(?P<qp>\d+)", re.IGNORECASE)  # as in "park_qp37"

# The sample clips are few, so each shot counts as a clip. A shot is a clip's name and its first frame.
_SAMPLE_SHOTS = {
    "train": [("bikes", 0), ("bikes", 30), ("bikes", 137), ("bikes", 187), ("bigbuckbunny", 0)],
    "validation": [("bikes", 242)],
    "test": [("bikes", 76), ("carphone_pristine", 0)],
}


def chosen_clips(sources: str, qp: int, settings: Settings) -> dict[str, list[Clip]]:
    """Returns the clips of each split that a build with these settings holds. Empty splits are left out."""
    found = _clips_under(sources, qp, settings)
    if found.get("train") and not isinstance(found["train"][0], DecodedClip):
        found["train"] += _generated_clips(settings.generated)
    return {split: found[split] for split in settings.splits if found.get(split)}


def _clips_under(sources: str, qp: int, settings: Settings) -> dict[str, list[Clip]]:
    raw_format = settings.size, settings.pixel_format
    return find_clips(sources, qp, settings.seed, settings.skip, settings.old_split, raw_format)


def is_users_folder(sources: str) -> bool:
    """Tells whether `sources` names a folder, and neither the samples nor a corpus."""
    return sources not in ("", SAMPLES) and not is_corpus(sources)


def holds_decoded_lists(sources: str) -> bool:
    """Tells whether `sources` is a folder of lists that the user has decoded, and not of clips."""
    root = Path(sources).expanduser()
    return is_users_folder(sources) and root.is_dir() and any(list_folders(root))


def find_clips(
    sources: str,
    qp: int,
    seed: int,
    skip: Collection[str] = (),
    old_split: bool = False,
    raw_format: tuple[str, str] = ("", ""),
) -> dict[str, list[Clip]]:
    """Returns the clips of each split of a corpus, of the samples or of a folder.

    A folder's own split folders are kept at any depth, and `seed` draws the splits that it lacks. `qp` picks
    among the user's own bitstreams of a clip. `raw_format` is the size and the pixel format of raw video.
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

    def groups(clips: list[Clip]) -> list[int]:
        return list(range(len(clips))) if old_split else _copies_among(clips, raw_format)

    def clips_in(folder: Path) -> list[Clip]:
        return _clips_in(folder, root, qp, skip, legacy.CLIP_SUFFIXES if old_split else VIDEO_SUFFIXES)

    if old_split:
        splits = {split: clips_in(folder) for split, folder in legacy.split_folders(root).items()}
    else:
        splits = _clips_by_split_folder(root, qp, skip)
    if not splits:
        clips = clips_in(root)
        if not clips:
            raise InputError(f"{root}: the folder holds no video file and no image")
        splits["train"], splits["test"] = _hold_out(clips, _TEST_SHARE, seed, groups(clips))
    if "validation" not in splits and "train" in splits:
        splits["train"], splits["validation"] = _hold_out(
            splits["train"], _VALIDATION_SHARE, seed + 1, groups(splits["train"])
        )
    return splits


def check_clips(sources: str, qp: int, intra: bool, settings: Settings) -> None:
    """Fetches a corpus's clips, and finds a bad file before any long work and before anything is written."""
    splits = chosen_clips(sources, qp, settings)
    if is_corpus(sources):
        download([clip for clips in splits.values() for clip in clips if isinstance(clip, CorpusClip)])
        return
    if holds_decoded_lists(sources):
        _check_decoded_lists(sources, splits)
        return
    for split, clips in splits.items():
        has_two_frames = False
        for clip in clips:
            if isinstance(clip, GeneratedClip):
                continue
            whole = dataclasses.replace(clip, first_frame=0)  # or all frames before it would be decoded
            frames = whole.frames(settings.size, settings.pixel_format)
            with naming_the_skip(clip):
                next(frames)
                has_two_frames = has_two_frames or next(frames, None) is not None
        if not has_two_frames and not intra:
            raise InputError(f"{sources}: inter lists need clips of two frames; the {split} split has none")


def _check_decoded_lists(sources: str, splits: dict[str, list[Clip]]) -> None:
    clips = [clip for clips in splits.values() for clip in clips if isinstance(clip, DecodedClip)]
    folders = [folder for clip in clips for folder in clip.lists]
    roles = [files_by_role(folder) for folder in folders]
    unused = {path for folder in folders for path in _files_under(folder)}.difference(
        *map(list_files, folders)
    )
    if names := sorted({path.name for path in unused if not _NOTES_SUFFIX.fullmatch(path.suffix.lower())}):
        warn_once(
            f"{sources}: left out of the lists, as files of an unknown kind, or as compressed video beside "
            f"images or raw video in the same role: {textwrap.shorten(', '.join(names), _LETTERS_SHOWN)}"
        )
    if lacking := sum(not paths["original"] for paths in roles):
        warn_once(
            f"{sources}: {lacking} of {len(roles)} lists have no original, so their labels and PSNRs are "
            "taken against the intact frame, and S_diff is left out"
        )


@contextlib.contextmanager
def naming_the_skip(clip: Clip) -> Iterator[None]:
    """Adds to the refusal of a clip how to do without it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}; --config.data.skip={clip.name} leaves it out") from None


def count_clips(sources: str, qp: int, settings: Settings) -> dict[str, int]:
    """Returns how many clips each split has, and warns of files in a folder that belong to none."""
    splits = _clips_under(sources, qp, settings)
    if is_users_folder(sources) and not holds_decoded_lists(sources):
        root = Path(sources).expanduser().absolute()
        used = {clip.path for clips in splits.values() for clip in clips}
        used |= {image for path in used if path.is_dir() for image in images_in(path)}
        unused = [
            path
            for path in _files_under(root)
            if path not in used
            and not _NOTES_SUFFIX.fullmatch(path.suffix.lower())
            and path.suffix.lower() not in BITSTREAM_SUFFIXES  # those serve their originals
            and not _is_skipped(path, root, settings.skip)
        ]
        if unused:
            names = _some_of(unused, root)
            warn_once(f"{root}: left out, as images beside clips or as files of an unknown kind: {names}")
    if is_users_folder(sources):
        _warn_of_copies(splits, (settings.size, settings.pixel_format))
    return {split: len(splits.get(split, ())) for split in SPLITS}


def _copies_among(clips: list[Clip], raw_format: tuple[str, str]) -> list[int]:
    """Gives the same number to clips that show the same picture within their first frames."""
    shown = progress(clips, "looking for copies", "clip", leave=False)
    return (
        groups_of_copies([thumbnails(clip, _FRAMES_FOR_COPIES, *raw_format) for clip in shown])
        if clips
        else []
    )


def _warn_of_copies(splits: dict[str, list[Clip]], raw_format: tuple[str, str]) -> None:
    """Warns of copies in different splits, where the user's own folders have put them."""
    placed = [(split, clip) for split, clips in splits.items() for clip in clips]
    first_of_group: dict[int, tuple[str, Clip]] = {}
    for group, (split, clip) in zip(_copies_among([clip for _, clip in placed], raw_format), placed):
        other_split, other = first_of_group.setdefault(group, (split, clip))
        if other_split != split:
            warn_once(f"{clip.name} ({split}) shows the same video as {other.name} ({other_split}); skip one")


def _clips_by_split_folder(root: Path, qp: int, skip: Collection[str]) -> dict[str, list[Clip]]:
    """Returns the clips of the folders that are named for a split, and refuses any that lie outside."""
    folders = split_folders(root, lambda folder: bool(_clips_in(folder, root, qp, skip=())))
    splits: dict[str, list[Clip]] = {split: [] for split in SPLITS}
    for folder, split in folders.items():
        splits[split] += _clips_in(folder, root, qp, skip)
    splits = {split: clips for split, clips in splits.items() if clips}
    if not splits:
        return {}

    outside = [path for path in _videos_under(root) if folders.keys().isdisjoint([path, *path.parents])]
    if all(clip.path.suffix.lower() in IMAGE_SUFFIXES for clips in splits.values() for clip in clips):
        outside += images_in(root)
    if strays := [path for path in outside if not _is_skipped(path, root, skip)]:
        raise InputError(
            f"{root}: it has split folders ({_some_of(list(folders), root)}), but clips outside them too "
            f"({_some_of(strays, root)}); move those into train, validation or test, name them or their "
            "folder in data.skip (--skip), or rename a folder that is not meant as a split"
        )
    return splits


def _some_of(paths: list[Path], root: Path) -> str:
    names = ", ".join(path.relative_to(root).as_posix() for path in paths[:_NAMES_SHOWN])
    return names if len(paths) <= _NAMES_SHOWN else f"{names} and {len(paths) - _NAMES_SHOWN} more"


def _is_skipped(path: Path, root: Path, skip: Collection[str]) -> bool:
    """Tells whether `skip` has a file's name, its path within `root`, or the path of a folder above it."""
    within = path.relative_to(root)
    names = {path.name, within.as_posix(), *(folder.as_posix() for folder in within.parents[:-1])}
    return any(name.rstrip("/") in names for name in skip)


def _files_under(folder: Path) -> Iterator[Path]:
    for entry in visible_entries(folder):
        yield from _files_under(entry) if entry.is_dir() else [entry]


def _generated_clips(count: int) -> list[Clip]:
    """Returns that many synthetic clips, whose kinds take turns."""
    kinds = itertools.islice(itertools.cycle(KINDS), count)
    return [GeneratedClip(f"generated/{kind}{number}", Path(kind)) for number, kind in enumerate(kinds)]


def _hold_out(clips: list[Clip], share: float, seed: int, groups: list[int]) -> tuple[list[Clip], list[Clip]]:
    """Returns the clips that are kept, and those of a `share` of the source videos, which are held out.

    Files that differ only in their ending are one source, and so are clips with the same number in `groups`.
    Of two sources or more, each side gets at least one.
    """
    by_name = [
        hashlib.sha256(f"{seed}/{Path(clip.name).with_suffix('')}".encode()).hexdigest() for clip in clips
    ]
    sources = DisjointSet(by_name)
    first_of_group: dict[int, str] = {}
    for name, group in zip(by_name, groups):
        sources.merge(name, first_of_group.setdefault(group, name))
    # If all look alike, as in one still scene, only their names can divide them. A build warns of that.
    hashes = [min(sources.subset(name)) for name in by_name] if sources.n_subsets > 1 else by_name

    distinct = sorted(set(hashes))
    count = min(max(round(share * len(distinct)), 1), len(distinct) - 1)
    held_out = set(distinct[:count])
    return (
        [clip for clip, source in zip(clips, hashes) if source not in held_out],
        [clip for clip, source in zip(clips, hashes) if source in held_out],
    )


def _clips_in(
    folder: Path, root: Path, qp: int, skip: Collection[str], suffixes: Collection[str] = VIDEO_SUFFIXES
) -> list[Clip]:
    """Lists the videos or the decoded lists under a folder, and names them by their paths within `root`.

    In a folder that has only still images, each image is a clip.
    """
    found = list(_videos_under(folder, suffixes)) or images_in(folder)
    paths = [path for path in found if not _is_skipped(path, root, skip)]
    if lists := set(list_folders(root)):
        if strays := [path for path in paths if lists.isdisjoint([path, *path.parents])]:
            raise InputError(
                f"{root}: it holds decoded lists ({_some_of(sorted(lists), root)}), but also clips or "
                f"folders without an intact frame ({_some_of(strays, root)}); move those, or skip them"
            )
        if folder in lists:
            raise InputError(
                f"{folder}: a split's folder cannot be a list; give each list a folder within it"
            )
        return clips_of(
            [path for path in list_folders(folder) if not _is_skipped(path, root, skip)], folder, root
        )
    bitstreams = _bitstreams_of_originals(paths)
    return [
        Clip(path.relative_to(root).as_posix(), path, bitstream=bitstreams.get((path, qp)))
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


def _videos_under(folder: Path, suffixes: Collection[str] = VIDEO_SUFFIXES) -> Iterator[Path]:
    """Yields the video files at any depth, and the folders that hold images but no video."""
    for entry in visible_entries(folder):
        if entry.is_dir():
            if videos := list(_videos_under(entry, suffixes)):
                yield from videos
            elif images_in(entry):
                yield entry
        elif entry.suffix.lower() in suffixes:
            yield entry
