"""The CNN's DCTT, NL and RCPL ablation on whole frames, with three seeds, at a scale for two cores.

    listdec sweep --config=sweep_ablation --config.data.sources=corpus:open

Small crops hardly ever lose a pixel, and so cannot show what DCTT and NL do.
"""

from listdec_jax import Sweep, default_config


def get_config() -> Sweep:
    base = default_config()
    base.data.test.lists_per_clip = 2
    base.train.update(steps=384, schedule="cosine", damaged_share=0.5, validation_batches=2)
    base.train.update(shuffle_lists=24, steps_per_draw=192)
    base.eval.short_lists = True
    methods: dict = {
        name: {} for name in ("random", "cnn", "cnn_nl", "cnn_dctt", "cnn_rcpl", "cnn_dctt_rcpl")
    }
    return Sweep(base, methods, sets=("intra_qp37", "inter_qp37"), flips=("paper",), one_model=True)
