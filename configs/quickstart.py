"""The whole job in small: the CNN with DCTT and RCPL, on the sample clips.

    listdec --config=quickstart

Under 5 minutes on two cores. Its splits share a source video, and its two test shots are too few to
measure accuracy: they only show that everything works. docs/benchmark.md has figures.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config


def get_config() -> ConfigDict:
    config = default_config()
    config.data.train.lists_per_clip = 3
    config.data.test.lists_per_clip = 8
    config.loss.alpha = 0.2
    config.train.steps = 600
    config.train.schedule = "cosine"
    config.train.damaged_share = 0.5
    config.train.checkpoint_every = 150
    config.train.validation_batches = 16
    config.train.log_every = 25
    return config
