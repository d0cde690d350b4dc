"""The shipped `maniqa-long`: the network of `maniqa_cpu`, after sixteen times its pairs. It needs a GPU.

    listdec --config=maniqa_long --config.train.download=True

To fine-tune the shipped weights, add --config.train.init=maniqa-long. docs/model-card.md has the cost, and
docs/benchmark.md the figures.
"""

from ml_collections import ConfigDict

from listdec_jax import load_config


def get_config() -> ConfigDict:
    config = load_config("maniqa_cpu")
    config.data.update(sources="corpus:open", crop="1920x1024", centre=True)
    config.data.train.views = 36
    config.data.also = [lists | {"views": views} for lists, views in zip(config.data.also, (36, 18, 18))]
    config.maniqa.dtype = "auto"
    config.train.update(batch_size=64, steps=8000, learning_rate=6e-4, transpose=True)
    config.train.update(shuffle_lists=1024, steps_per_draw=256, cache_gb=16.0, validation_batches=32)
    return config
