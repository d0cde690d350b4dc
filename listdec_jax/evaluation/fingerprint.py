"""Hashing all that an evaluation's records depend on, so that no record outlives a change that matters."""

import functools
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from jax.experimental import multihost_utils

from listdec_jax import code_digest, files
from listdec_jax.scoring.load import ScorerLike, has_weights

_PACKAGE = Path(__file__).parents[1]
# The code that can affect a record.
_SCORING_CODE = (
    *(f"{package}/**/*.py" for package in ("scoring", "models", "ops", "monitor", "decoding", "bitstream")),
    *(f"evaluation/{name}.py" for name in ("lists", "targets", "metrics", "aggregations", "iqa")),
    *(f"data/{name}.py" for name in ("lists", "labels", "images")),
    *(f"video/{name}.py" for name in ("frame", "convert", "windows", "differences", "grid")),
    *(f"weights/{name}.py" for name in ("saved", "architectures")),
)


def fingerprint(scorer: ScorerLike, settings: Any, score_a_sample: Callable[[], Any]) -> str:
    """Hashes the settings, the code that scores, and the monitor's presets.

    A scorer without weights may depend on what no digest shows, such as a library's release or a file that
    it reads. So its scores for a sample of the data count too, rounded to hide floating-point noise.
    All hosts return the first host's hash, so that they share one folder of records.
    """
    sample = [] if has_weights(scorer) else [f"{score:.5g}" for score in np.ravel(score_a_sample())]
    digest = bytes.fromhex(files.short_hash([settings, sample, metadata.version("av"), _our_code()]))
    return (
        multihost_utils.broadcast_one_to_all(np.frombuffer(digest, np.uint8)).astype(np.uint8).tobytes().hex()
    )


@functools.cache
def _our_code() -> list[str]:
    sources = (path for pattern in _SCORING_CODE for path in sorted(_PACKAGE.glob(pattern)))
    return [code_digest.of_files(sources), *map(files.sha256, sorted(_PACKAGE.glob("monitor/*.safetensors")))]
