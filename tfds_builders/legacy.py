"""What the builders need only for the builds and the runs of earlier releases.

A build of files that a release read wrongly must not be reused. So a clip's digest gets a mark if, and only
if, its pixels now differ from what that release made of it.
"""

import collections
import functools
import hashlib
import re
from pathlib import Path

from listdec_jax.output.progress import warn
from listdec_jax.video.clip import Clip
from listdec_jax.video.images import IMAGE_SUFFIXES, frame_count, inferred_white
from listdec_jax.video.raw.names import NAMED_SIZES
from listdec_jax.video.raw.yuv import HEADERLESS_SUFFIXES, raw_layout
from listdec_jax.video.read import VIDEO_SUFFIXES, visible_entries
from tfds_builders.bitstreams import read_bitstream, shown_pictures
from tfds_builders.decoded import list_files, read_list
from tfds_builders.settings import SPLITS, Settings
from tfds_builders.simulate import match_of

CLIP_SUFFIXES = VIDEO_SUFFIXES - HEADERLESS_SUFFIXES | {".yuv"}
_SPLIT_FOLDERS = {split: split for split in SPLITS} | {"val": "validation", "valid": "validation"}
_LARGE_FILE = 256 * 2**20  # bytes
_SIZE = re.compile(r"\d+x\d+")
_NAMED_SIZE = re.compile(rf"(?<![a-z0-9])({'|'.join(NAMED_SIZES)})(?![a-z])")
_CHROMA = re.compile(r"(?<!\d)(420|422|444)(?!\d)")
_BITS = re.compile(r"(?<!\d)(10|12|16)_?-?bit|4\d\dp(10|12|16)")


def correction(path: Path, settings: Settings) -> str:
    """Says how a file is read now, or returns "" if releases 0.1 and 0.2 read it in the same way."""
    if path.suffix.lower() in HEADERLESS_SUFFIXES:
        layout = str(raw_layout(path, settings.size, settings.pixel_format))
        return "" if layout == _old_layout(path.stem.lower(), settings.size) else layout
    if inferred := inferred_white(path):
        dtype, white = inferred
        old_white = 255 if dtype.kind == "f" else 65535
        return "" if white == old_white else f"white at {white}"
    return ""


def animation_correction(path: Path, settings: Settings) -> str:
    """Marks an animated image, if a build takes more of it than the one frame that release 0.4 read."""
    takes_more = settings.lists_per_clip > 1 or settings.views or settings.fresh_starts
    return "animated" if takes_more and _is_animated(path) else ""


@functools.cache
def list_correction(folder: Path, size: str, pixel_format: str, _digest: str) -> str:
    """Marks a decoded list with an animated image, and refuses one that release 0.4 read in a wrong format.

    `_digest` tells the cache when to look again.
    """
    paths = list_files(folder)
    if (size or pixel_format) and any(path.suffix.lower() in HEADERLESS_SUFFIXES for path in paths):
        read_list(folder, Settings(size=size, pixel_format=pixel_format))
    return "animated" if any(map(_is_animated, paths)) else ""


def _is_animated(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES and frame_count(path) > 1


@functools.cache
def bitstream_correction(clip: Clip, qp: int, settings: Settings, _digests: tuple[str, ...]) -> str:
    """Says how a clip's bitstream is read now, or returns "" if release 0.3 read it in the same way.

    That release took the original's frames as they came, and only a random-access picture for intra.
    `_digests` tells the cache when to look again.
    """
    assert clip.bitstream
    if match := str(match_of(clip, qp, settings)):
        warn(f"{clip.bitstream} is held against {clip.path.name} by content: {match}")
    codec, pictures = read_bitstream(clip.bitstream)
    kinds = collections.Counter[bool]()
    for shown in shown_pictures(codec, pictures):
        was_intra = codec.is_random_access(pictures[shown.number])
        if shown.is_intra != was_intra:
            return f"{match} slice types"
        kinds[was_intra] += 1
        if min(kinds[True], kinds[False]) >= settings.lists_per_clip:
            break
    return match


def _old_layout(stem: str, size: str) -> str:
    """Returns the size and the pixel format that they took from a name."""
    if not size and (in_figures := _SIZE.search(stem)):
        size = "x".join(str(int(side)) for side in in_figures[0].split("x"))
    if not size and (named := _NAMED_SIZE.search(stem)):
        size = NAMED_SIZES[named[1]]
    stem = _SIZE.sub("_", stem)
    chroma = _CHROMA.search(stem)
    bits = _BITS.search(stem)
    depth = f"{bits[1] or bits[2]}le" if bits else ""
    return f"{size} yuv{chroma[1] if chroma else 420}p{depth}"


def large_file_digest(path: Path) -> str:
    """Identifies a large file as release 0.1 did, by its start and its ctime. Any other file gets ""."""
    status = path.stat()
    if status.st_size <= _LARGE_FILE:
        return ""
    return f"{_hash_of_start(path, status.st_ctime_ns)}/{status.st_size}/{status.st_ctime_ns}"


@functools.cache
def _hash_of_start(path: Path, _ctime: int) -> str:
    """`_ctime` tells the cache when to read again."""
    with path.open("rb") as file:
        return hashlib.sha256(file.read(_LARGE_FILE)).hexdigest()


def split_folders(root: Path) -> dict[str, Path]:
    """Finds the splits of `Settings.old_split`: one folder for each, directly under `root`."""
    folders = {_SPLIT_FOLDERS.get(path.name.lower()): path for path in visible_entries(root) if path.is_dir()}
    return {split: folders[split] for split in SPLITS if split in folders}
