"""Reads several versions of one video side by side, of which some may fail to decode."""

import collections
import itertools
from collections.abc import Mapping
from pathlib import Path

from listdec_jax.errors import InputError
from listdec_jax.video.frame import Frame
from listdec_jax.video.raw.yuv import HEADERLESS_SUFFIXES, raw_layout
from listdec_jax.video.read import RAW_SUFFIXES, read_timed

_LATE = 1.5  # a frame that takes this many times as long to come as the others' follows a dropped one
_ROUNDING_SECONDS = 0.002


def frames_at(
    paths: Mapping[int, Path], index: int | None, size: str, pixel_format: str, faults: dict[int, InputError]
) -> tuple[dict[int, Frame], Frame | None, int]:
    """Reads the same frame of each version.

    Args:
      paths: The versions, by their numbers.
      index: The frame to take. None stands for the first in which they differ, or else their very first.
      size: That of raw YUV, as for `read_frames`.
      pixel_format: Likewise.
      faults: Gets the cause for each version that lacks that frame.

    Returns:
      The frames of the versions that have it, the frame before if they share one, and its index.
    """
    for path in paths.values():
        # Raw video of no known format is the user's slip, and no decoder's failure.
        if path.suffix.lower() in HEADERLESS_SUFFIXES and path.stat().st_size:
            raw_layout(path, size, pixel_format)
    readers = {key: read_timed(path, size, pixel_format) for key, path in paths.items()}
    times = dict.fromkeys(paths, 0.0)
    first: dict[int, Frame] = {}
    previous = None
    for number in itertools.count():
        frames, waits, lacking = {}, {}, {}
        for key, reader in readers.items():
            try:
                frames[key], time = next(reader)
            except InputError as error:
                lacking[key] = error
            except StopIteration:
                lacking[key] = InputError(f"{paths[key]}: has no frame {number if index is None else index}")
            else:
                if time is not None:
                    waits[key], times[key] = time - times[key], time
        if not frames and number and index is None:
            return {key: first[key] for key in readers}, None, 0
        # A decoder that rejects a frame gives the next in its place, which must not pass for it.
        for key, wait in waits.items():
            shortest = min(waits[other] for other in waits if paths[other].suffix == paths[key].suffix)
            if wait > _LATE * abs(shortest) + _ROUNDING_SECONDS:
                lacking[key] = InputError(f"{paths[key]}: its frame {number} does not decode")
                del frames[key]
        faults |= lacking
        readers = {key: readers[key] for key in frames}
        first = first or frames
        one = next(iter(frames.values()), None)
        all_equal = all(frame == one for frame in frames.values())
        if not frames or number == index or (index is None and not all_equal):
            break
        previous = one if all_equal else None

    # A decoder may have dropped earlier frames, and only a reader that reaches the end warns of that.
    for key, reader in readers.items():
        if paths[key].suffix.lower() not in RAW_SUFFIXES:
            collections.deque(reader, maxlen=0)
    return frames, previous, number
