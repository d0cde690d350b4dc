"""MANIQA at a size for two cores, from a pretrained ViT-B, with DCTT, NPFA and RCPL.

    listdec --config=maniqa_cpu --config.data.sources=corpus:open --config.train.download=True

docs/results.md has its cost and test figures.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config


def get_config() -> ConfigDict:
    config = default_config()
    config.data.train.update(views=12, lists_per_clip=2)
    config.data.also = [{"flips": "late", "candidates": 6}]
    config.data.test.update(lists_per_clip=3, crop="448x320")
    config.model = "maniqa"
    config.maniqa.update(window=64, taps=(1,), swin_width=128, swin_mlp=256, dropout=0.0)
    config.label.update(patch=32, reference="intact")
    config.loss.alpha = 0.2
    config.train.init = "hf:google/vit-base-patch16-224"
    config.train.update(steps=2000, batch_size=8, learning_rate=1.5e-4, schedule="cosine", clip_norm=1.0)
    config.train.update(damaged_share=1.0, shuffle_lists=128, steps_per_draw=64)
    config.train.update(validation_batches=96, checkpoint_every=500)
    return config
