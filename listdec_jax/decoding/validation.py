"""Which candidates for a picture are sound. FFmpeg's silence proves little, so the slices are probed."""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from listdec_jax.bitstream import annexb, slice_end
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.h264.slices import parse_slice
from listdec_jax.bitstream.picture_hash import hash_matches
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.video.convert import raw_planes


@dataclass(frozen=True)
class Validation:
    survivors: list[int]
    passed: bool  # False: none passed every check, and the survivors are all that could be decoded
    by_hash: bool = False


class _Outcome(NamedTuple):
    digest: bytes
    whole: bool  # no block was left unwritten
    reaches_end: bool
    hash_matches: bool


def validate(
    sandbox: Sandbox,
    candidates: Sequence[annexb.Picture],
    trusted: Collection[bytes] = (),
    in_time: Callable[[], bool] = lambda: True,
    partial: bool = False,
) -> Validation:
    """Judges candidates for the sandbox's next picture. `trusted` NAL units are not probed.

    Once `in_time` says no, the remaining candidates are dropped unseen. `partial` pictures lack their
    last slices.
    """
    decodable: list[int] = []
    sound, hashed = [], []
    for index, picture in enumerate(candidates):
        if decodable and not in_time():
            break
        if not (outcome := sandbox.trial(_inspect, picture)):
            continue
        decodable.append(index)
        outcome = outcome._replace(whole=outcome.whole or partial)
        if outcome.hash_matches:
            hashed.append(index)
        if (outcome.hash_matches or not hashed) and _is_sound(sandbox, picture, outcome, trusted):
            sound.append(index)
    if hashed:  # equal pixels can come from unequal bits, and then the probes still tell
        return Validation([index for index in hashed if index in sound] or hashed, True, by_hash=True)
    return Validation(sound or decodable, bool(sound))


def _is_sound(
    sandbox: Sandbox, picture: annexb.Picture, outcome: _Outcome, trusted: Collection[bytes]
) -> bool:
    if not outcome.whole:
        return False
    slices = [i for i, unit in enumerate(picture) if sandbox.codec.is_slice(unit)]
    suspects = [i for i in slices if picture[i] not in trusted]
    if sandbox.codec == H264:
        try:
            sets = read_parameters([*sandbox.parameter_sets, *picture])
            return all(parse_slice(picture[i], sets) is not None for i in suspects)
        except UnsupportedError as tool:
            if str(tool) != "CABAC":
                return True  # the probes rest on arithmetic coding
    return all(
        _ends_right(sandbox, picture[:i], picture[i], outcome if i == slices[-1] else None) for i in suspects
    )


def _ends_right(sandbox: Sandbox, before: annexb.Picture, unit: bytes, as_last: _Outcome | None) -> bool:
    """Later slices are left out, since they would paint over a slice that runs on too far."""

    def digest(variant: bytes) -> bytes | None:
        outcome = sandbox.trial(_inspect, [*before, variant])
        return outcome.digest if outcome else None

    expected = as_last.digest if as_last else digest(unit)
    exact = as_last and as_last.reaches_end and sandbox.codec == HEVC  # x264 may put its stop bit later
    harmless = slice_end.lowered if exact else slice_end.with_junk
    return digest(harmless(unit)) == expected and any(digest(v) != expected for v in slice_end.raised(unit))


def _inspect(decoder: Decoder, picture: annexb.Picture) -> _Outcome | None:
    """Runs in the sandbox."""
    output, previous = decoder.finish(picture)
    if not output:
        return None
    planes, digest = raw_planes(output), hashlib.sha256()
    for plane in planes:
        digest.update(np.ascontiguousarray(plane).data)
    lost = _lost_blocks(planes)
    inherited = bool(previous and _lost_blocks(raw_planes(previous)).any())  # prediction copies holes too
    whole = inherited or not lost.any()
    return _Outcome(digest.digest(), whole, not lost[-1, -1], hash_matches(picture, planes))


def _lost_blocks(planes: list[np.ndarray]) -> np.ndarray:
    """One sample of each 8x8 block, the smallest that a slice can hold."""
    height, width = planes[0].shape
    rows, columns = np.arange(min(4, height - 1), height, 8), np.arange(min(4, width - 1), width, 8)
    samples = [p[np.ix_(rows * len(p) // height, columns * p.shape[1] // width)] for p in planes]
    return ~np.any(samples, 0)
