"""Rematerialisation: what a layer keeps for its gradient, and what it computes again to save memory.

The layers mark the values that are worth keeping. A level of `remat` then says which marks count:

    remat            Kept, beside each layer's input        Computed again
    "activations"    The result of every product            Normalisations and activations
    "attention"      The same, without attention's matrix   That matrix too
    True             Nothing                                The whole layer

Attention's matrix is its logits in float32, and their rounded softmax in low precision.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.ad_checkpoint import checkpoint_name

# False, which unrolls the layers, or one of the `LEVELS`. Until a device has chosen, "auto" counts as True.
Remat = bool | str

LEVELS: tuple[Remat, ...] = ("activations", "attention", True)  # from the fastest to the smallest
PRODUCT = "product"
LOGITS = "logits"
_KEPT_MARKS: dict[Remat, tuple[str, ...]] = {"activations": (PRODUCT, LOGITS), "attention": (PRODUCT,)}


def recomputed(function: Callable[..., Any], remat: Remat) -> Callable[..., Any]:
    """Makes the body of a loop keep only what this level of `remat` says."""
    marks = _KEPT_MARKS.get(remat, ())

    def is_kept(primitive: Any, *_: Any, **params: Any) -> bool:
        # cuDNN's kernel hands statistics to its own gradient, which we cannot reach to mark.
        if primitive.name.startswith("dot_product_attention_fwd"):
            return PRODUCT in marks
        return primitive.name == "name" and params["name"] in marks

    return jax.checkpoint(function, prevent_cse=False, policy=is_kept)


def keeps(remat: Remat, mark: str) -> bool:
    return mark in _KEPT_MARKS.get(remat, ())


def marked(x: jax.Array, mark: str = PRODUCT) -> jax.Array:
    """Marks a value as worth keeping."""
    return checkpoint_name(x, mark)
