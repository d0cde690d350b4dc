"""Which candidates for a picture are sound. FFmpeg's silence proves little, so the slices are probed."""

import math
import re
import signal
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import av.logging
import numpy as np

from listdec_jax.bitstream import annexb, slice_end
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.h264.slices import parse_slice
from listdec_jax.bitstream.picture_hash import has_binding_hash, hash_matches
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.decoding.forks import in_a_fork
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.video.convert import raw_planes

# The chance that a slice with several wrong bits passes each check.
_BY_HASH, _BY_PROBES, _BY_PARSING, _BY_DECODING = 1e-9, 1e-4, 0.03, 1.0
_MISSING_REFERENCE = re.compile("Could not find ref with POC|Frame num gap|Missing reference picture")


@dataclass(frozen=True)
class Validation:
    survivors: list[int]
    passed: bool  # False: none passed every check, and the survivors are all that could be decoded
    by_hash: bool = False
    false_pass: float = field(default=_BY_DECODING, compare=False)


class _Outcome(NamedTuple):
    digest: int
    whole: bool  # no block was left unwritten
    reaches_end: bool


class _Verdict(NamedTuple):
    false_pass: float | None  # None if it is not sound
    hash_matches: bool
    missing_references: int


class _Rules(NamedTuple):
    codec: Codec
    parameter_sets: list[bytes]
    trusted: Collection[bytes]
    partial: bool
    hash_binds: bool


def validate(
    sandbox: Sandbox,
    candidates: Sequence[annexb.Picture],
    trusted: Collection[bytes] = (),
    partial: bool = False,
    *,
    hash_binds: bool = False,
    received: annexb.Picture | None = None,
    following: annexb.Picture = (),
    after_loss: bool = False,
) -> Validation:
    """Judges candidates for the sandbox's next picture. `trusted` NAL units are not probed.

    `partial` pictures may lack slices. If `hash_binds`, the references and any picture hash are right.

    A candidate may lack no more references than the others, or than the picture as it was `received`; those
    of the `following` picture count too. What most candidates lack was really lost; so is all `after_loss`.
    """
    rules = _Rules(sandbox.codec, list(sandbox.parameter_sets), set(trusted), partial, hash_binds)
    found = sandbox.trials(_judge, [(picture, rules) for picture in candidates])
    verdicts = {index: verdict for index, verdict in enumerate(found) if verdict}
    sound = [index for index, verdict in verdicts.items() if verdict.false_pass]
    if hashed := [index for index, verdict in verdicts.items() if verdict.hash_matches]:
        # Equal pixels can come from unequal bits, and then the probes still tell.
        return Validation([index for index in hashed if index in sound] or hashed, True, True, _BY_HASH)
    if not after_loss and any(verdicts[index].missing_references for index in sound):
        sound = _with_their_references(
            sandbox, candidates, sound, received or _consensus(candidates), following
        )
    if not sound:
        return Validation(list(verdicts), False)
    return Validation(sound, True, false_pass=max(verdicts[index].false_pass or 0 for index in sound))


def contradicts_hash(sandbox: Sandbox, picture: annexb.Picture) -> bool:
    found = sandbox.trial(_first_look, picture)
    return bool(found) and not found[1]  # type: ignore[index]


def _with_their_references(
    sandbox: Sandbox,
    candidates: Sequence[annexb.Picture],
    sound: list[int],
    usual: annexb.Picture | None,
    following: annexb.Picture,
) -> list[int]:
    pictures = [*(candidates[index] for index in sound), *([usual] if usual else [])]
    counts = sandbox.trials(_count_missing, [(picture, following) for picture in pictures])
    missing = [math.inf if count is None else count for count in counts]
    # The picture as received may be the one with a wrong count, but most candidates together are not.
    fewest = min(missing)
    allowed = missing[-1] if usual and usual == _consensus(candidates) else fewest
    return [index for index, count in zip(sound, missing) if count <= allowed]


def _consensus(candidates: Sequence[annexb.Picture]) -> list[bytes] | None:
    """Each bit as most candidates have it, if there are three or more of one shape."""
    shapes = [list(map(len, picture)) for picture in candidates]
    alike = [picture for picture, shape in zip(candidates, shapes) if shape == max(shapes, key=shapes.count)]
    if len(alike) < 3:
        return None
    bits = ([np.unpackbits(np.frombuffer(unit, np.uint8)) for unit in units] for units in zip(*alike))
    return [np.packbits(2 * np.sum(versions, 0) > len(alike)).tobytes() for versions in bits]


# The rest runs in the sandbox.


def _judge(decoder: Decoder, picture: annexb.Picture, rules: _Rules) -> _Verdict | None:
    signal.setitimer(signal.ITIMER_REAL, 0)  # each decoding has a fork and a timer of its own
    if not (found := in_a_fork(_first_look, decoder, picture)):
        return None
    outcome, matches, missing = found
    contradicted = rules.hash_binds and not matches and has_binding_hash(picture, rules.codec)
    hopeful = (outcome.whole or rules.partial) and not contradicted
    return _Verdict(_probe(decoder, picture, outcome, rules) if hopeful else None, matches, missing)


def _probe(decoder: Decoder, picture: annexb.Picture, outcome: _Outcome, rules: _Rules) -> float | None:
    """None if a slice is unsound; otherwise the chance that a wrong one would have passed."""
    slices = [i for i, unit in enumerate(picture) if rules.codec.is_slice(unit)]
    suspects = [i for i in slices if picture[i] not in rules.trusted]
    if rules.codec == H264:
        try:
            sets = read_parameters([*rules.parameter_sets, *picture])
            return _BY_PARSING if all(parse_slice(picture[i], sets) is not None for i in suspects) else None
        except UnsupportedError as tool:
            if str(tool) != "CABAC":
                return _BY_DECODING  # the probes rest on arithmetic coding
    ends = (
        _ends_right(decoder, rules.codec, picture[:i], picture[i], outcome if i == slices[-1] else None)
        for i in suspects
    )
    return (_BY_PROBES if suspects else _BY_DECODING) if all(ends) else None


def _ends_right(
    decoder: Decoder, codec: Codec, before: annexb.Picture, unit: bytes, as_last: _Outcome | None
) -> bool:
    """Later slices are left out, since they would paint over a slice that runs on too far."""

    def digest(variant: bytes) -> int | None:
        outcome = in_a_fork(_inspect, decoder, [*before, variant])
        return outcome.digest if outcome else None

    expected = as_last.digest if as_last else digest(unit)
    exact = as_last and as_last.reaches_end and codec == HEVC  # x264 may put its stop bit later
    harmless = slice_end.lowered if exact else slice_end.with_junk
    # Most wrong slices stop long before their end, which the farthest change shows at once.
    if len(unit) > 4 * slice_end.TAIL and digest(slice_end.with_other_tail(unit)) == expected:
        return False
    return digest(harmless(unit)) == expected and any(digest(v) != expected for v in slice_end.raised(unit))


def _first_look(decoder: Decoder, picture: annexb.Picture) -> tuple[_Outcome, bool, int] | None:
    """The outcome, whether a picture hash matches, and how many references are missing."""
    with _messages() as messages:
        output, previous = decoder.finish(picture)
    if not output:
        return None
    return _outcome(output, previous), hash_matches(picture, raw_planes(output)), _missing_in(messages)


def _count_missing(decoder: Decoder, picture: annexb.Picture, following: annexb.Picture) -> int:
    with _messages() as messages:
        for units in filter(None, (picture, following)):
            decoder.feed(units)
    return _missing_in(messages)


def _messages() -> av.logging.Capture:
    av.logging.set_level(av.logging.DEBUG)  # H.264's gaps are told at no higher level
    return av.logging.Capture()


def _missing_in(messages: list[tuple[int, str, str]]) -> int:
    return len({text for _, _, text in messages if _MISSING_REFERENCE.match(text)})


def _inspect(decoder: Decoder, picture: annexb.Picture) -> _Outcome | None:
    output, previous = decoder.finish(picture)
    return _outcome(output, previous) if output else None


def _outcome(output: av.VideoFrame, previous: av.VideoFrame | None) -> _Outcome:
    planes, digest = raw_planes(output), 0
    for plane in planes:
        digest = zlib.crc32(np.ascontiguousarray(plane).data, digest)
    lost = _lost_blocks(planes)
    # Prediction copies holes too.
    whole = not lost.any() or bool(previous and _lost_blocks(raw_planes(previous)).any())
    return _Outcome(digest, whole, not lost[-1, -1])


def _lost_blocks(planes: list[np.ndarray]) -> np.ndarray:
    """One sample of each 8x8 block, the smallest that a slice can hold."""
    height, width = planes[0].shape
    rows, columns = np.arange(min(4, height - 1), height, 8), np.arange(min(4, width - 1), width, 8)
    samples = [p[np.ix_(rows * len(p) // height, columns * p.shape[1] // width)] for p in planes]
    return ~np.any(samples, 0)
