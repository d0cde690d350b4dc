"""What decides a build's content, and its fingerprint, so that a stale build is never reused."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

from listdec_jax import files
from listdec_jax.corpora.cache import download
from listdec_jax.corpora.catalogue import CorpusClip
from listdec_jax.plugins import is_users
from listdec_jax.video.clip import Clip
from listdec_jax.video.read import images_in
from tfds_builders.codings import Coding
from tfds_builders.settings import Settings
from tfds_builders.sources import GeneratedClip, chosen_clips
from tfds_builders.user_damage import damage_digest

_LARGE_FILE = 256 << 20


def recipe(sources: str, coding: Coding, settings: Settings, first_release: bool = False) -> dict[str, Any]:
    """Gives the settings and a digest of each clip, as JSON."""
    splits = chosen_clips(sources, coding.qp, settings)
    # A corpus's table stands in for a file whose hash it has. Any other must be here to be hashed.
    download([c for clips in splits.values() for c in clips if isinstance(c, CorpusClip) and not c.sha256])
    digests = {split: {c.name: _digest(c, first_release) for c in clips} for split, clips in splits.items()}
    # Defaults are left out, so that a release which adds a setting outdates no build.
    chosen = {key: value for key, value in vars(settings).items() if value != getattr(Settings, key)}
    chosen.pop("skip", None)  # the clips say it
    if is_users(settings.flips):
        chosen["flips"] = damage_digest(settings.flips)
    return json.loads(json.dumps({"settings": chosen, "clips": digests}))


def fingerprint(sources: str, coding: Coding, settings: Settings, first_release: bool = False) -> str:
    text = json.dumps(recipe(sources, coding, settings, first_release), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _digest(clip: Clip, first_release: bool) -> str:
    if isinstance(clip, GeneratedClip):
        return "generated"
    if isinstance(clip, CorpusClip):
        return clip.sha256 or files.sha256(clip.path)
    paths = images_in(clip.path) if clip.path.is_dir() else [clip.path]
    paths += [clip.bitstream] if clip.bitstream else []
    parts = [_file_digest(path, first_release) for path in paths]
    return hashlib.sha256(repr((parts, clip.first_frame)).encode()).hexdigest()


def _file_digest(path: Path, first_release: bool) -> str:
    """Goes by content, so that a copy counts as the same.

    The first release knew a large file by its start and its ctime.
    """
    size, changed = path.stat().st_size, path.stat().st_ctime_ns
    if first_release and size > _LARGE_FILE:
        return f"{_hash_of_start(path, changed)}/{size}/{changed}"
    return f"{files.sha256(path)}/{size}/"


@functools.cache
def _hash_of_start(path: Path, changed: int) -> str:
    """`changed` only tells the cache when to read again."""
    with path.open("rb") as file:
        return hashlib.sha256(file.read(_LARGE_FILE)).hexdigest()
