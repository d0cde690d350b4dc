"""Which candidates for a picture are sound. FFmpeg's silence proves little, so the slices are probed."""

import math
import pickle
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
from listdec_jax.decoding.decoder import Decoder, lost_blocks
from listdec_jax.decoding.forks import TRIAL_SECONDS, in_forks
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


class _FirstLook(NamedTuple):
    outcome: _Outcome
    hash_matches: bool
    lacks_references: bool


class _Rules(NamedTuple):
    codec: Codec
    parameter_sets: list[bytes]
    trusted: Collection[bytes]
    alone: bool  # the one candidate left, which is likely right and has the cores to itself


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
    found = sandbox.trials(_first_look, [(picture,) for picture in candidates])
    looks = {index: look for index, look in enumerate(found) if look}
    hashed = [index for index, look in looks.items() if look.hash_matches]
    refuted = {i for i in looks if hash_binds and has_binding_hash(candidates[i], sandbox.codec)}
    hopeful = hashed or [i for i in looks if (looks[i].outcome.whole or partial) and i not in refuted]
    rules = _Rules(sandbox.codec, list(sandbox.parameter_sets), set(trusted), len(hopeful) == 1)
    chances = sandbox.trials(_probe, [(candidates[index], looks[index].outcome, rules) for index in hopeful])
    sound = [index for index, chance in zip(hopeful, chances) if chance]
    if hashed:
        # Equal pixels can come from unequal bits, and then the probes still tell.
        return Validation(sound or hashed, True, True, _BY_HASH)
    if not after_loss and any(looks[index].lacks_references for index in sound):
        usual = received or _consensus(candidates)
        sound = _with_their_references(sandbox, candidates, sound, usual, following)
    if not sound:
        return Validation(list(looks), False)
    return Validation(sound, True, false_pass=max(filter(None, chances)))


def contradicts_hash(sandbox: Sandbox, picture: annexb.Picture) -> bool:
    look = sandbox.trial(_first_look, picture)
    return look is not None and not look.hash_matches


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


def _probe(decoder: Decoder, picture: annexb.Picture, outcome: _Outcome, rules: _Rules) -> float | None:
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
                return _BY_DECODING  # the probes rest on arithmetic coding
    as_last = dict.fromkeys(slices[-1:], outcome)
    ends = (_ends_right(decoder, rules, picture[:i], picture[i], as_last.get(i)) for i in suspects)
    return (_BY_PROBES if suspects else _BY_DECODING) if all(ends) else None


def _ends_right(
    decoder: Decoder, rules: _Rules, before: annexb.Picture, unit: bytes, as_last: _Outcome | None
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


def _first_look(decoder: Decoder, picture: annexb.Picture) -> _FirstLook | None:
    with _messages() as messages:
        output, _ = decoder.finish(picture)
    if not output:
        return None
    lost = lost_blocks(output)
    whole = not lost.any() or decoder.has_other_holes(output)  # prediction copies holes too
    outcome = _Outcome(_crc_of(output), whole, not lost[-1, -1])
    return _FirstLook(outcome, hash_matches(picture, raw_planes(output)), _missing_in(messages) > 0)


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


def _digest(decoder: Decoder, picture: annexb.Picture) -> int | None:
    output, _ = decoder.finish(picture)
    return _crc_of(output) if output else None


def _crc_of(output: av.VideoFrame) -> int:
    digest = 0
    for plane in raw_planes(output):
        digest = zlib.crc32(np.ascontiguousarray(plane).data, digest)
    return digest
