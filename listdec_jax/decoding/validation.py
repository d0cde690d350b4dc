"""Which candidates for a picture are sound. FFmpeg's silence proves little, so the slices are probed."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.picture_hash import has_binding_hash
from listdec_jax.decoding.probes import BY_DECODING, BY_HASH, Rules, count_missing, first_look, probe
from listdec_jax.decoding.sandbox import Sandbox


@dataclass(frozen=True)
class Validation:
    survivors: list[int]
    passed: bool  # False: none passed every check, and the survivors are all that could be decoded
    by_hash: bool = False
    false_pass: float = field(default=BY_DECODING, compare=False)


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
    found = sandbox.trials(first_look, [(picture,) for picture in candidates])
    looks = {index: look for index, look in enumerate(found) if look}
    hashed = [index for index, look in looks.items() if look.hash_matches]
    refuted = {i for i in looks if hash_binds and has_binding_hash(candidates[i], sandbox.codec)}
    hopeful = hashed or [i for i in looks if (looks[i].outcome.whole or partial) and i not in refuted]
    rules = Rules(sandbox.codec, list(sandbox.parameter_sets), set(trusted), len(hopeful) == 1)
    chances = sandbox.trials(probe, [(candidates[index], looks[index].outcome, rules) for index in hopeful])
    sound = [index for index, chance in zip(hopeful, chances) if chance]
    if hashed:
        # Equal pixels can come from unequal bits, and then the probes still tell.
        return Validation(sound or hashed, True, True, BY_HASH)
    if not after_loss and any(looks[index].lacks_references for index in sound):
        usual = received or _consensus(candidates)
        sound = _with_their_references(sandbox, candidates, sound, usual, following)
    if not sound:
        return Validation(list(looks), False)
    return Validation(sound, True, false_pass=max(filter(None, chances)))


def contradicts_hash(sandbox: Sandbox, picture: annexb.Picture) -> bool:
    look = sandbox.trial(first_look, picture)
    return look is not None and not look.hash_matches


def _with_their_references(
    sandbox: Sandbox,
    candidates: Sequence[annexb.Picture],
    sound: list[int],
    usual: annexb.Picture | None,
    following: annexb.Picture,
) -> list[int]:
    pictures = [*(candidates[index] for index in sound), *([usual] if usual else [])]
    counts = sandbox.trials(count_missing, [(picture, following) for picture in pictures])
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
