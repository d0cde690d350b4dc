"""Telling which candidates for a picture are sound.

FFmpeg decodes nearly any damaged slice without complaint, so its silence proves little. A candidate passes if
it has the picture hash that it carries. Otherwise it must write every block, its slices must pass
`probes.probe`, and it must lack no more reference pictures than the other candidates do.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.picture_hash import has_binding_hash
from listdec_jax.decoding import probes
from listdec_jax.decoding.sandbox import Sandbox

_MIN_VOTERS = 3  # fewer candidates cannot outvote a wrong bit


@dataclass(frozen=True)
class Validation:
    """The verdict on a list of candidates.

    Attributes:
      survivors: The indices of those that passed or, if none did, of all that could be decoded.
      passed: Whether any passed.
      by_hash: Whether a picture hash decided.
      false_pass: The chance that a wrong candidate would have passed the same checks.
    """

    survivors: list[int]
    passed: bool
    by_hash: bool = False
    false_pass: float = field(default=probes.FALSE_PASS_BY_DECODING, compare=False)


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
    """Judges candidates for a sandbox's next picture.

    Args:
      sandbox: Has been fed the pictures before this one. It is not advanced.
      candidates: The access units to judge.
      trusted: NAL units that arrived intact, and are not probed.
      partial: Whether the picture may lack slices, so that lost blocks do not count against it.
      hash_binds: Whether the references and any picture hash are known to be right, so that a mismatch
        refutes a candidate.
      received: The picture as it was received. A candidate may lack no more references than it does.
      following: The next picture, whose missing references count too.
      after_loss: Whether earlier pictures were lost, so that missing references count against no candidate.

    Returns:
      The verdict.
    """
    results = sandbox.trials(probes.decode_once, [(picture,) for picture in candidates])
    decoded = {index: result for index, result in enumerate(results) if result}

    def is_plausible(index: int) -> bool:
        refuted = hash_binds and has_binding_hash(candidates[index], sandbox.codec)
        return not refuted and (partial or decoded[index].whole)

    matching_hash = [index for index in decoded if decoded[index].hash_matches]
    shortlist = matching_hash or [index for index in decoded if is_plausible(index)]

    context = probes.ProbeContext(
        codec=sandbox.codec,
        parameter_sets=list(sandbox.parameter_sets),
        trusted=set(trusted),
        only_candidate=len(shortlist) == 1,
    )
    calls = [(candidates[index], decoded[index], context) for index in shortlist]
    false_passes = sandbox.trials(probes.probe, calls)
    sound = [index for index, false_pass in zip(shortlist, false_passes) if false_pass]
    if matching_hash:
        # Unequal bits can give equal pixels, and then the probes still tell the candidates apart.
        survivors = sound or matching_hash
        return Validation(survivors, passed=True, by_hash=True, false_pass=probes.FALSE_PASS_BY_HASH)

    if not after_loss and any(decoded[index].lacks_references for index in sound):
        sound = _with_their_references(sandbox, candidates, sound, received, following)
    if not sound:
        return Validation(list(decoded), passed=False)
    return Validation(sound, passed=True, false_pass=max(filter(None, false_passes)))


def contradicts_hash(sandbox: Sandbox, picture: annexb.Picture) -> bool:
    """Returns whether a picture that carries a picture hash decodes to other pixels."""
    decoded = sandbox.trial(probes.decode_once, picture)
    return decoded is not None and not decoded.hash_matches


def _with_their_references(
    sandbox: Sandbox,
    candidates: Sequence[annexb.Picture],
    sound: list[int],
    received: annexb.Picture | None,
    following: annexb.Picture,
) -> list[int]:
    """Keeps those of the `sound` candidates that lack no more reference pictures than were really lost.

    A wrong picture order count leaves a slice sound, but makes it refer to pictures that never existed.
    """
    majority = _bitwise_majority(candidates)
    baseline = received or majority
    pictures = [candidates[index] for index in sound]
    if baseline:
        pictures.append(baseline)
    counts = sandbox.trials(probes.count_missing_references, [(picture, following) for picture in pictures])
    missing = [math.inf if count is None else count for count in counts]
    # What the majority lacks was really lost. The picture as received may itself have the wrong order count.
    baseline_is_majority = bool(baseline) and baseline == majority
    allowed = missing[-1] if baseline_is_majority else min(missing)
    return [index for index, count in zip(sound, missing) if count <= allowed]


def _bitwise_majority(candidates: Sequence[annexb.Picture]) -> list[bytes] | None:
    """Returns the picture that has each bit as most candidates do, or None if too few can vote.

    Only the candidates with the most common sizes of NAL units vote.
    """
    sizes = [[len(unit) for unit in picture] for picture in candidates]
    most_common = max(sizes, key=sizes.count)
    voters = [picture for picture, own_sizes in zip(candidates, sizes) if own_sizes == most_common]
    if len(voters) < _MIN_VOTERS:
        return None
    majority = []
    for versions in zip(*voters):
        ones = np.sum([np.unpackbits(np.frombuffer(unit, np.uint8)) for unit in versions], axis=0)
        majority.append(np.packbits(2 * ones > len(voters)).tobytes())
    return majority
