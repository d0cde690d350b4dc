"""Hashing all that an evaluation's records depend on, so that no record outlives a change."""

import hashlib
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from jax.experimental import multihost_utils

from listdec_jax.scoring.base import Scorer
from listdec_jax.video.frame import Frame

_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = 6  # enough to tell a workdir's few evaluations apart, and short as a folder's name
_PROBE_SIDE = 224  # MANIQA's window, the largest of our scorers'


def fingerprint(scorer: Scorer, settings: Any) -> str:
    """Hashes the settings, our code and monitor presets, PyAV's version, and the scores of two test frames.

    The scores reveal what no file of ours shows: a library's new release, or a change in a user's function.
    All hosts return the first host's hash, so that they share one folder of records.
    """
    digest = hashlib.sha256(repr([settings, metadata.version("av"), _probe(scorer)]).encode())
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.glob("monitor/*.safetensors")]):
        digest.update(path.read_bytes())
    of_this_host = np.frombuffer(digest.digest()[:_DIGEST_BYTES], np.uint8)
    return multihost_utils.broadcast_one_to_all(of_this_host).astype(np.uint8).tobytes().hex()


def _probe(scorer: Scorer) -> list[str]:
    """Scores a synthetic frame, and a copy whose lower half is lost. Rounding hides floating-point noise."""
    rng = np.random.default_rng(0)
    whole = []
    half_lost = []
    for side in (_PROBE_SIDE, _PROBE_SIDE // 2, _PROBE_SIDE // 2):
        # Each column is a random walk from mid-grey, which is smoother than noise, as real pictures are.
        plane = (128 + rng.integers(-3, 4, (side, side)).cumsum(axis=0)).astype(np.uint8)
        is_upper_half = np.arange(side)[:, None] < side // 2
        whole.append(plane)
        half_lost.append(plane * is_upper_half)
    frames = [Frame(*whole), Frame(*half_lost)]
    scores = [scorer.score_against(frames[1], frames[0])] if scorer.needs_reference else scorer.score(frames)
    return [f"{score:.5g}" for score in scores]
