"""The papers' claims on DCTT and RCPL, tried with the CNN on the benchmark. It is not the papers' test.

    listdec sweep --config=sweep_claims
    listdec benchmark runs/sweep_claims/{both,no_rcpl,no_dctt}/* --baseline both --tracks survivors,paper

The CNN of `paper_cnn` learns from the data of `fast`, which has survivors. Each variant lacks one thing.
"""

from listdec_jax import Sweep, load_config


def get_config() -> Sweep:
    base = load_config("paper_cnn")
    base.data = load_config("fast").data
    base.train.update(steps=3000, checkpoint_every=3000, shuffle_lists=2048, validation_batches=16)
    base.eval.update(split="validation", sampled=True)
    methods = {"both": {}, "no_rcpl": {"loss.rcpl": False}, "no_dctt": {"dctt": False}}
    return Sweep(base, methods, seeds=(0,), one_model=True)
