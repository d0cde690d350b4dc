"""Finds the clips that are copies of each other, such as an encoder's reconstruction beside its original."""

import contextlib
import functools
import itertools

from listdec_jax.errors import InputError
from listdec_jax.video.clip import Clip
from listdec_jax.video.likeness import thumbnail
from listdec_jax.video.read import ignore
from tfds_builders.decoded import DecodedClip, files_by_role


def thumbnails(clip: Clip, count: int, size: str, pixel_format: str) -> list[str]:
    """Shrinks a clip's first frames, or those of each intact file of its decoded lists.

    A clip that cannot be read has none. Its fault is reported where the clips are checked.
    """
    found = []
    with contextlib.suppress(InputError, OSError):
        videos = [clip]
        if isinstance(clip, DecodedClip):
            videos = [Clip(clip.name, files_by_role(folder)["intact"][0]) for folder in clip.lists]
        for video in videos:
            status = video.path.stat()
            found += _thumbnails(video, count, size, pixel_format, (status.st_ctime_ns, status.st_size))
    return found


@functools.cache
def _thumbnails(
    video: Clip, count: int, size: str, pixel_format: str, _version: tuple[int, int]
) -> list[str]:
    return [thumbnail(frame) for frame in itertools.islice(video.frames(size, pixel_format, ignore), count)]
