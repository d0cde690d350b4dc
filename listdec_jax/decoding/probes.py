"""What validation asks of a decoder. All of it runs in the sandbox."""

import pickle
import re
import signal
import zlib
from collections.abc import Collection
from typing import NamedTuple

import av.logging
import numpy as np

from listdec_jax.bitstream import annexb, slice_end
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.h264.slices import parse_slice
from listdec_jax.bitstream.picture_hash import hash_matches
from listdec_jax.decoding.decoder import Decoder, lost_blocks
from listdec_jax.decoding.forks import TRIAL_SECONDS, in_forks
from listdec_jax.video.convert import raw_planes

# The chance that a slice with several wrong bits passes each check.
BY_HASH, _BY_PROBES, _BY_PARSING, BY_DECODING = 1e-9, 1e-4, 0.03, 1.0
_MISSING_REFERENCE = re.compile("Could not find ref with POC|Frame num gap|Missing reference picture")


class Outcome(NamedTuple):
    digest: int
    whole: bool  # no block was left unwritten
    reaches_end: bool


class FirstLook(NamedTuple):
    outcome: Outcome
    hash_matches: bool
    lacks_references: bool


class Rules(NamedTuple):
    codec: Codec
    parameter_sets: list[bytes]
    trusted: Collection[bytes]
    alone: bool  # the one candidate left, which is likely right and has the cores to itself


def probe(decoder: Decoder, picture: annexb.Picture, outcome: Outcome, rules: Rules) -> float | None:
    """None if a slice is unsound; otherwise the chance that a wrong one would have passed."""
    signal.setitimer(signal.ITIMER_REAL, 0)  # each decoding has a fork and a timer of its own
    slices = [i for i, unit in enumerate(picture) if rules.codec.is_slice(unit)]
    suspects = [i for i in slices if picture[i] not in rules.trusted]
    if rules.codec == H264:
        try:
            sets = read_parameters([*rules.parameter_sets, *picture])
            return _BY_PARSING if all(parse_slice(picture[i], sets) is not None for i in suspects) else None
        except UnsupportedError as tool:
            if str(tool) != "CABAC":
                return BY_DECODING  # the probes rest on arithmetic coding
    as_last = dict.fromkeys(slices[-1:], outcome)
    ends = (_ends_right(decoder, rules, picture[:i], picture[i], as_last.get(i)) for i in suspects)
    return (_BY_PROBES if suspects else BY_DECODING) if all(ends) else None


def _ends_right(
    decoder: Decoder, rules: Rules, before: annexb.Picture, unit: bytes, as_last: Outcome | None
) -> bool:
    """Later slices are left out, since they would paint over a slice that runs on too far."""

    def digests(*variants: bytes) -> list[int | None]:
        outcomes = in_forks(_digest, [(decoder, [*before, variant]) for variant in variants], TRIAL_SECONDS)
        return [pickle.loads(pickled) if pickled else None for pickled in outcomes]

    expected = as_last.digest if as_last else digests(unit)[0]
    # Most wrong slices stop long before their end, which a far change shows at once.
    worth_asking = not rules.alone and len(unit) > 4 * slice_end.TAIL
    if worth_asking and digests(slice_end.with_other_tail(unit)) == [expected]:
        return False
    exact = as_last and as_last.reaches_end and rules.codec == HEVC  # x264 may put its stop bit later
    least, usual, *farther = slice_end.raised(unit)
    harmless, harmful = digests((slice_end.lowered if exact else slice_end.with_junk)(unit), usual)
    if harmless != expected:
        return False
    return harmful != expected or any(digests(variant) != [expected] for variant in (*farther, least))


def first_look(decoder: Decoder, picture: annexb.Picture) -> FirstLook | None:
    with _messages() as messages:
        output, _ = decoder.finish(picture)
    if not output:
        return None
    lost = lost_blocks(output)
    whole = not lost.any() or decoder.has_other_holes(output)  # prediction copies holes too
    outcome = Outcome(_crc_of(output), whole, not lost[-1, -1])
    return FirstLook(outcome, hash_matches(picture, raw_planes(output)), _missing_in(messages) > 0)


def count_missing(decoder: Decoder, picture: annexb.Picture, following: annexb.Picture) -> int:
    with _messages() as messages:
        for units in filter(None, (picture, following)):
            decoder.feed(units)
    return _missing_in(messages)


def _messages() -> av.logging.Capture:
    av.logging.set_level(av.logging.DEBUG)  # H.264's gaps are told at no higher level
    return av.logging.Capture()


def _missing_in(messages: list[tuple[int, str, str]]) -> int:
    return len({text for _, _, text in messages if _MISSING_REFERENCE.match(text)})


def _digest(decoder: Decoder, picture: annexb.Picture) -> int | None:
    output, _ = decoder.finish(picture)
    return _crc_of(output) if output else None


def _crc_of(output: av.VideoFrame) -> int:
    digest = 0
    for plane in raw_planes(output):
        digest = zlib.crc32(np.ascontiguousarray(plane).data, digest)
    return digest
