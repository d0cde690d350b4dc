"""The checks that validation runs on one candidate. Each runs in the sandbox, on a copy of the decoder."""

import contextlib
import re
import zlib
from collections.abc import Collection, Iterator
from typing import NamedTuple

import av.logging
import numpy as np

from listdec_jax.bitstream import annexb, slice_end
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.h264.slices import parse_slice
from listdec_jax.bitstream.picture_hash import hash_matches
from listdec_jax.decoding.copies import on_copies
from listdec_jax.decoding.decoder import Decoder, lost_blocks
from listdec_jax.decoding.forks import stop_timer
from listdec_jax.video.convert import raw_planes

# The chance that a slice with several wrong bits passes each check.
FALSE_PASS_BY_HASH = 1e-9
_FALSE_PASS_BY_PROBES = 1e-4
_FALSE_PASS_BY_PARSING = 0.03
FALSE_PASS_BY_DECODING = 1.0

_LONG_SLICE = 4 * slice_end.TAIL_SIZE  # bytes; a shorter slice is little more than its tail
# What FFmpeg's HEVC and H.264 decoders log about a reference picture that they do not have.
_MISSING_REFERENCE = re.compile("Could not find ref with POC|Frame num gap|Missing reference picture")


class Decoded(NamedTuple):
    """What decoding a candidate once has shown."""

    digest: int  # of its pixels
    whole: bool  # it lost no block, or its references have lost blocks too
    reaches_end: bool  # its last block was written
    hash_matches: bool  # it carries a picture hash, and has it
    lacks_references: bool


class ProbeContext(NamedTuple):
    """What `probe` needs to know besides the candidate."""

    codec: Codec
    parameter_sets: list[bytes]
    trusted: Collection[bytes]  # NAL units that need no check
    only_candidate: bool  # then it is likely right, and has the cores to itself


def decode_once(decoder: Decoder, picture: annexb.Picture) -> Decoded | None:
    """Decodes a candidate as it is. Returns None if the decoder does not output it."""
    with _captured_log() as log:
        output = decoder.finish(picture).output
    if not output:
        return None
    lost = lost_blocks(output)
    return Decoded(
        digest=pixel_digest(output),
        whole=not lost.any() or decoder.has_other_holes(output),  # prediction copies lost blocks too
        reaches_end=not lost[-1, -1],
        hash_matches=hash_matches(picture, raw_planes(output)),
        lacks_references=_missing_references_in(log) > 0,
    )


def probe(decoder: Decoder, picture: annexb.Picture, decoded: Decoded, context: ProbeContext) -> float | None:
    """Checks each slice of a candidate that is not trusted: CAVLC by parsing it, CABAC by where it ends.

    Returns:
      None if a slice is unsound, and otherwise the chance that a wrong one would have passed.
    """
    stop_timer()  # each decoding below has a timer of its own
    slices = [index for index, unit in enumerate(picture) if context.codec.is_slice(unit)]
    suspects = [index for index in slices if picture[index] not in context.trusted]

    if context.codec == H264:
        try:
            parameter_sets = read_parameters([*context.parameter_sets, *picture])
        except UnsupportedError as tool:
            if str(tool) != "CABAC":
                return FALSE_PASS_BY_DECODING  # we can neither parse it nor probe its end
        else:
            parses = all(parse_slice(picture[index], parameter_sets) is not None for index in suspects)
            return _FALSE_PASS_BY_PARSING if parses else None

    for index in suspects:
        is_last = index == slices[-1]
        # Later slices are left out, since they would paint over a slice that runs on too far.
        if not _ends_in_place(decoder, picture[: index + 1], decoded if is_last else None, context):
            return None
    return _FALSE_PASS_BY_PROBES if suspects else FALSE_PASS_BY_DECODING


def count_missing_references(decoder: Decoder, picture: annexb.Picture, following: annexb.Picture) -> int:
    """Counts the reference pictures that a candidate and the `following` picture lack. That may be empty."""
    with _captured_log() as log:
        for access_unit in (picture, following):
            if access_unit:
                decoder.feed(access_unit)
    return _missing_references_in(log)


def _ends_in_place(
    decoder: Decoder, units: annexb.Picture, decoded: Decoded | None, context: ProbeContext
) -> bool:
    """Returns whether the decoder stops reading a CABAC slice where its data ends. See `slice_end`.

    The slice is the last of `units`. `decoded` is given if it is also the last slice of its picture.
    """
    *earlier_units, unit = units

    def digests(*variants: bytes) -> list[int | None]:
        return on_copies(decoder, _decode_to_digest, [([*earlier_units, variant],) for variant in variants])

    expected = decoded.digest if decoded else digests(unit)[0]

    def decodes_alike(variant: bytes) -> bool:
        return digests(variant) == [expected]

    # Most wrong slices stop long before their end, which one decoding shows.
    worth_a_shortcut = not context.only_candidate and len(unit) > _LONG_SLICE
    if worth_a_shortcut and decodes_alike(slice_end.with_other_tail(unit)):
        return False

    # Lowering takes away "end of slice", so the picture must end there. And x264 may put its stop bit later.
    can_be_lowered = decoded is not None and decoded.reaches_end and context.codec == HEVC
    inside = slice_end.lowered(unit) if can_be_lowered else slice_end.with_junk(unit)
    nearest, outside, *farther = slice_end.outside_interval(unit)
    inside_digest, outside_digest = digests(inside, outside)
    if inside_digest != expected:
        return False
    if outside_digest != expected:
        return True
    return not all(decodes_alike(variant) for variant in (*farther, nearest))


def _decode_to_digest(decoder: Decoder, picture: annexb.Picture) -> int | None:
    output = decoder.finish(picture).output
    return pixel_digest(output) if output else None


def pixel_digest(output: av.VideoFrame) -> int:
    """Hashes all samples of a decoded picture."""
    digest = 0
    for plane in raw_planes(output):
        digest = zlib.crc32(np.ascontiguousarray(plane).data, digest)
    return digest


@contextlib.contextmanager
def _captured_log() -> Iterator[list[tuple[int, str, str]]]:
    level = av.logging.get_level()
    av.logging.set_level(av.logging.DEBUG)  # H.264's gaps in frame_num are logged at no higher level
    try:
        with av.logging.Capture() as log:
            yield log
    finally:
        av.logging.set_level(level)


def _missing_references_in(log: list[tuple[int, str, str]]) -> int:
    return len({message for _, _, message in log if _MISSING_REFERENCE.match(message)})
