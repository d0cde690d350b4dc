"""Recognises the files that earlier releases read wrongly, so that no build of theirs is reused.

A clip's digest gets a mark if, and only if, its pixels now differ from what those releases made of it.
"""

import collections
import functools
import re
from pathlib import Path

from listdec_jax.progress import warn
from listdec_jax.video.clip import Clip
from listdec_jax.video.images import inferred_white
from listdec_jax.video.raw.names import NAMED_SIZES
from listdec_jax.video.raw.yuv import HEADERLESS_SUFFIXES, raw_layout
from tfds_builders.bitstreams import read_bitstream, shown_pictures
from tfds_builders.settings import Settings
from tfds_builders.simulate import match_of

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
