"""Records what decides a build's content, so that a stale build is never reused.

That record is the *recipe*: the settings, and a digest of each clip. Its hash is the build's *fingerprint*.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from listdec_jax.corpora.cache import download
from listdec_jax.corpora.catalogue import CorpusClip
from listdec_jax.storage import files
from listdec_jax.user_code import is_users
from listdec_jax.video.clip import Clip
from listdec_jax.video.read import images_in
from tfds_builders import legacy
from tfds_builders.codings import Coding
from tfds_builders.decoded import DecodedClip, list_files
from tfds_builders.settings import Settings
from tfds_builders.sources import GeneratedClip, chosen_clips, naming_the_skip
from tfds_builders.user_damage import damage_digest

_OF_READING = ("size", "pixel_format", "rescale", "crop", "centre", "lists_per_clip")


def recipe(sources: str, coding: Coding, settings: Settings, first_release: bool = False) -> dict[str, Any]:
    """Returns the settings and a digest of each clip, as JSON values.

    With `first_release`, it returns what that release recorded for the same build.
    """
    splits = chosen_clips(sources, coding.qp, settings)
    # A corpus's table stands in for a file whose hash it has. Any other must be here to be hashed.
    all_clips = [clip for clips in splits.values() for clip in clips]
    download([clip for clip in all_clips if isinstance(clip, CorpusClip) and not clip.sha256])
    digests = {
        split: {clip.name: clip_digest(clip, coding.qp, settings, first_release) for clip in clips}
        for split, clips in splits.items()
    }
    # Through JSON and back, tuples become lists, as they are in a recipe that was stored.
    return json.loads(json.dumps({"settings": _recorded_settings(settings), "clips": digests}))


def fingerprint(sources: str, coding: Coding, settings: Settings, first_release: bool = False) -> str:
    """Returns a short hash of the recipe, which is fit to name a folder."""
    return files.short_hash(recipe(sources, coding, settings, first_release))


def changes_since(stored: Mapping[str, Any], sources: str, coding: Coding, settings: Settings) -> list[str]:
    """Returns which of "settings" and "clips" differ from a recipe that any release has stored."""
    current = recipe(sources, coding, settings)
    as_first_released = recipe(sources, coding, settings, first_release=True)
    return [key for key in current if stored.get(key) not in (current[key], as_first_released[key])]


def _recorded_settings(settings: Settings) -> dict[str, Any]:
    """Returns the settings without the defaults, so that a release which adds one outdates no build."""
    recorded = {key: value for key, value in vars(settings).items() if value != getattr(Settings, key)}
    for key in ("skip", "old_split"):  # the list of clips shows these
        recorded.pop(key, None)
    if is_users(settings.flips):
        recorded["flips"] = damage_digest(settings.flips, settings.flip_options)
    return recorded


def clip_digest(clip: Clip, qp: int, settings: Settings, first_release: bool = False) -> str:
    """Identifies a clip by its content, so that a copy counts as the same."""
    if isinstance(clip, GeneratedClip):
        return "generated"
    if isinstance(clip, DecodedClip):
        paths = [path for folder in clip.lists for path in list_files(folder)]
        digest = files.short_hash(
            [(path.relative_to(clip.path).as_posix(), files.sha256(path)) for path in paths]
        )
        raw_format = settings.size, settings.pixel_format
        return digest + "".join(
            {legacy.list_correction(folder, *raw_format, digest) for folder in clip.lists}
        )
    if isinstance(clip, CorpusClip):
        return clip.sha256 or files.sha256(clip.path)
    paths = images_in(clip.path) if clip.path.is_dir() else [clip.path]
    if clip.bitstream:
        paths.append(clip.bitstream)
    with naming_the_skip(clip):
        digests = [_file_digest(path, first_release) + legacy.correction(path, settings) for path in paths]
        digests[0] += legacy.animation_correction(clip.path, settings)
        if clip.bitstream:
            of_reading = Settings(**{key: getattr(settings, key) for key in _OF_READING})
            digests[-1] += legacy.bitstream_correction(clip, qp, of_reading, tuple(digests))
    return hashlib.sha256(repr((digests, clip.first_frame)).encode()).hexdigest()


def _file_digest(path: Path, first_release: bool) -> str:
    return (
        first_release and legacy.large_file_digest(path)
    ) or f"{files.sha256(path)}/{path.stat().st_size}/"
