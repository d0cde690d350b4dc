"""A reduced MANIQA for a CPU: 64x64 windows, four ViT blocks of width 32, and no pretraining.

    listdec --config=maniqa_small --config.data.sources=corpus:open

It shows the way in minutes, and learns little. `maniqa_cpu` starts from a pretrained backbone.
"""

from ml_collections import ConfigDict

from listdec_jax import load_config


def get_config() -> ConfigDict:
    config = load_config("cnn")
    config.model = "maniqa"
    config.maniqa.update(
        window=64, width=32, vit_heads=2, vit_mlp=64, taps=(0, 1, 2, 3), swin_mlp=64, dropout=0.0
    )
    config.label.patch = 32
    config.loss.alpha = 0.5
    config.train.steps = 1200
    config.train.batch_size = 16
    config.train.clip_norm = 1.0
    config.eval.stride = 64
    return config
