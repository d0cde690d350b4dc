"""The test of Zhang et al. 2024 (IV-A), on the 28 test clips of `corpus:open`, for any scorer.

    listdec --config=paper_protocol --config.eval.scorer=paper-cnn

Each clip gives four starts, so a set has 112 lists. docs/benchmark.md has the figures, as its track `paper`.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config
from listdec_jax.config.defaults import PAPER_CROP, PAPER_STARTS


def get_config() -> ConfigDict:
    config = default_config()
    config.data.update(sources="corpus:open", crop=PAPER_CROP, centre=True)
    config.data.test.update(sets=("intra_qp37", "inter_qp37"), lists_per_clip=PAPER_STARTS, fresh_starts=True)
    # Not in the paper: the first four P frames after one I frame, whose packets are shorter.
    config.data.test.also = [{"name": "later_p_qp37", "sets": ("inter_qp37",), "fresh_starts": False}]
    config.eval.scorer = "default"
    return config
