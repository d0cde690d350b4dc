"""Our short recipe: a CNN that learns P frames in about two minutes of one core.

    listdec --config=cnn_short

It is the papers' CNN made small, and shown only what it can learn from. docs/papers.md has its figures.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config
from listdec_jax.evaluation.papers.methods import SHORT_RECIPE


def get_config() -> ConfigDict:
    config = default_config()
    config.update_from_flattened_dict(SHORT_RECIPE)
    config.data.update(sources="corpus:open", crop="448x320", centre=True)
    for lists in (config.data.train, config.data.test):
        lists.update(sets=("inter_qp37",), flips=(0.3, 0.6, 0.9), lists_per_clip=4, fresh_starts=True)
    config.train.update(steps=2000, schedule="cosine", checkpoint_every=2000, validation_batches=16)
    config.train.update(lists_per_batch=32, shuffle_lists=128, steps_per_draw=1000)
    return config
