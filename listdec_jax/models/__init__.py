"""The networks, as Flax modules. Nothing here reads a file or knows of a config.

    base.py            `Model`, which says what training and scoring need of a network

    maniqa.py          MANIQA, the paper's network, built from vit.py, tab.py and sstb.py
    cnn.py             the patch CNN that the paper compares with
    compact.py         the compact net, which maps the damage in a whole frame
    comparer.py        the comparer, which tells which of two candidates is the wrong one
    referee.py         the referee, one net that does the work of those two
    user.py            wrappers that make any Flax module a `Model`, of windows or of whole frames
    flax_apis.py       what those wrappers need to treat Linen and NNX alike
    variables.py       turns a module's variables, which may be any tree, into named arrays and back
    soundness.py       refuses a user's network whose scores depend on chance or on their batch

    layers.py          dense, convolution and dropout layers
    transformer.py     attention, the MLP and the scan over layers
    block_features.py  the fixed input features of the compact net, the comparer and the referee
    precision.py       low-precision products, and the type that suits each device
    remat.py           what the layers keep for the gradient, and what they compute again
    cudnn.py           fused attention on NVIDIA GPUs

To add a layer, put it beside the network that uses it, or in layers.py if several do. Give each submodule
a `name=`: the names are the keys of saved weights.

To add a network, subclass `WindowModel` or `FrameModel` in a new file. Then give it a name in `MODELS`,
in config/schema.py. `model_options` sets its fields, unless the config has a section of that name.
"""

from listdec_jax.models.cnn import CNN
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.sstb import SSTB
from listdec_jax.models.tab import TAB
from listdec_jax.models.vit import ViT

__all__ = ["CNN", "MANIQA", "SSTB", "TAB", "ViT"]
