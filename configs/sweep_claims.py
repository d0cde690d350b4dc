"""The papers' claims on DCTT and RCPL, tried with their CNN on the benchmark, which can tell models apart.

    listdec sweep --config=sweep_claims
    listdec benchmark runs/sweep_claims/{both,no_rcpl,no_dctt}/* --baseline both --tracks survivors,paper

The network, its labels and its loss are those of `paper_cnn`, and the lists those of `fast`.
docs/benchmark.md has the result.
"""

from listdec_jax import Sweep, load_config


def get_config() -> Sweep:
    base = load_config("paper_cnn", {"train.steps": 3000, "train.checkpoint_every": 3000})
    base.data = load_config("fast").data
    base.train.update(shuffle_lists=2048, validation_batches=16)
    base.eval.update(split="validation", sampled=True)
    methods: dict = {"both": {}, "no_rcpl": {"loss.rcpl": False}, "no_dctt": {"dctt": False}}
    return Sweep(base, methods, seeds=(0,), one_model=True)
