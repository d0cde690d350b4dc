"""Fingerprints a user's own function for damaging packets."""

import hashlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from listdec_jax import user_code
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from tfds_builders.damage import DAMAGE, users_packets

# A function is tried on a packet of noise. These values are part of the fingerprints of existing builds.
_TRIAL_PLANE_SIDES = (64, 32, 32)
_TRIAL_QP = 32
_TRIAL_CANDIDATES = 8
_DIGEST_DIGITS = 16


def damage_digest(damage: Any, options: Mapping[str, Any] | None = None) -> str:
    """Hashes a function's source and what it does to one packet, which covers the globals that it reads."""
    function = user_code.resolve(damage, "flips", DAMAGE)
    rng = np.random.default_rng(0)
    noise = Frame(*(rng.integers(256, size=(side, side), dtype=np.uint8) for side in _TRIAL_PLANE_SIDES))
    (picture,) = encode([noise], _TRIAL_QP)
    slice_unit = picture[-1]
    damaged = users_packets(function, slice_unit, _TRIAL_CANDIDATES, rng, options)
    text = repr([_text_of(function), damaged])
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_DIGITS]


def _text_of(function: Any) -> str:
    try:
        return inspect.getsource(getattr(function, "func", function))  # if it is a `functools.partial`
    except (OSError, TypeError):
        return ""
