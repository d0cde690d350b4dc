"""Names the folder of an evaluation's records, so that no record outlives a change that matters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from listdec_jax.provenance.evaluation import records_identity
from listdec_jax.scoring.load import ScorerLike, has_weights
from listdec_jax.training.hosts import of_all_hosts


def fingerprint(scorer: ScorerLike, settings: Any, score_a_sample: Callable[[], Any]) -> str:
    """Names the folder of an evaluation's records. All hosts get the first host's name, and so share one.

    A scorer without weights may depend on what no digest shows, such as a library's release or a file that
    it reads. So its scores for a sample of the data count too, rounded to hide floating-point noise.
    """
    sample = [] if has_weights(scorer) else [f"{score:.5g}" for score in np.ravel(score_a_sample())]
    first, *_ = of_all_hosts(int(records_identity([settings, sample]), 16))
    return f"{int(first):012x}"
