"""A name for all that an evaluation's records depend on, so that none outlives a change."""

import hashlib
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from jax.experimental import multihost_utils

from listdec_jax.scoring.base import Scorer
from listdec_jax.video.frame import Frame

_PACKAGE = Path(__file__).parents[1]


def fingerprint(scorer: Scorer, settings: Any) -> str:
    """Of the settings, of our own code and presets, and of what the scorer does with two made-up frames.

    The last covers what no file of ours shows: a library's new release, or a user's function.
    """
    digest = hashlib.sha256(repr([settings, metadata.version("av"), _probe(scorer)]).encode())
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.glob("monitor/*.safetensors")]):
        digest.update(path.read_bytes())
    of_the_first_host = multihost_utils.broadcast_one_to_all(np.frombuffer(digest.digest()[:6], np.uint8))
    return of_the_first_host.astype(np.uint8).tobytes().hex()


def _probe(scorer: Scorer) -> list[str]:
    rng = np.random.default_rng(0)
    walks = (rng.integers(-3, 4, (side, side)).cumsum(0) for side in (224, 112, 112))
    planes = [(128 + walk).astype(np.uint8) for walk in walks]
    half_lost = [plane * (np.arange(len(plane)) < len(plane) // 2)[:, None] for plane in planes]
    frames = [Frame(*planes), Frame(*half_lost)]
    scores = [scorer.score_against(frames[1], frames[0])] if scorer.needs_reference else scorer.score(frames)
    return [f"{score:.5g}" for score in scores]
