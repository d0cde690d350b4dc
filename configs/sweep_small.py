"""The methods table, at a scale for two cores.

    listdec sweep --config=sweep_small --config.data.sources=corpus:open

Needs the classic extra. Frames are cut to 448x320, and training is short. For the ablation, see
sweep_ablation.
"""

from listdec_jax import Sweep, default_config


def get_config() -> Sweep:
    base = default_config()
    base.data.crop = "448x320"
    base.data.train.lists_per_clip = 2
    base.data.test.lists_per_clip = 3
    base.train.update(
        steps=500, schedule="cosine", damaged_share=0.5, steps_per_draw=16, validation_batches=4
    )
    scorers = ("random", "first", "piqe", "niqe", "brisque", "default", "monitor")
    networks = ("cnn", "cnn_nl", "cnn_dctt", "cnn_rcpl", "cnn_dctt_rcpl")
    methods: dict = {name: {} for name in scorers + networks}
    return Sweep(base, methods, sets=("intra_qp37", "inter_qp37"), flips=("paper",), one_model=True)
