"""The CNN with DCTT and RCPL, one model for intra and inter frames.

    listdec --config=cnn --config.data.sources=corpus:open

About 15 minutes on two cores for 60 clips of mostly 720p. `paper_cnn` trains longer, and ships.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config


def get_config() -> ConfigDict:
    config = default_config()
    config.data.train.lists_per_clip = 2
    config.data.test.lists_per_clip = 6
    config.loss.alpha = 0.2
    config.train.steps = 3000
    config.train.schedule = "cosine"
    config.train.damaged_share = 0.5
    config.train.lists_per_batch = 16
    config.train.steps_per_draw = 128
    return config
