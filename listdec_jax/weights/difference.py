"""Lets a model be saved as only what differs from a backbone on the Hugging Face Hub."""

from pathlib import Path
from typing import TypedDict

import numpy as np
from flax import traverse_util

from listdec_jax.errors import InputError
from listdec_jax.storage import files
from listdec_jax.weights.hub import from_hub
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.layouts import Tensors


class Backbone(TypedDict):
    """What `model.json` says of the weights that it leaves out."""

    source: str  # "hf:OWNER/NAME@COMMIT"
    sha256: str  # of its weights file
    tensors: list[str]  # by our names


def without_backbone(weights: Tensors, source: str) -> tuple[Tensors, Backbone]:
    """Splits a model's weights into its own, and a reference to those that equal the backbone's."""
    if not source.startswith("hf:"):
        raise InputError(f"a backbone is named as hf:OWNER/NAME, not {source}")
    file = from_hub(source, download=True)
    assert file
    theirs = _read_backbone(file)
    shared = [name for name in weights if name in theirs and np.array_equal(weights[name], theirs[name])]
    if not shared:
        raise InputError(f"the model shares no tensor with {source}; train it with train.freeze")
    pinned = f"{source.partition('@')[0]}@{file.parent.name}"  # the Hub's cache names that folder by commit
    own = {name: tensor for name, tensor in weights.items() if name not in shared}
    return own, Backbone(source=pinned, sha256=files.sha256(file), tensors=sorted(shared))


def backbone_tensors(backbone: Backbone, download: bool) -> Tensors:
    """Reads the tensors that a model left out, from exactly the file that it names."""
    source = backbone["source"]
    file = from_hub(source, download)
    if not file:
        raise InputError(
            f"it needs the backbone {source}, which is not cached; allow its download with --download "
            "(download=True in Python, train.download=True in a config)"
        )
    found = files.sha256(file)
    if found != backbone["sha256"]:
        raise InputError(f"it needs {source} with the SHA-256 {backbone['sha256']}, but {file} has {found}")
    theirs = _read_backbone(file)
    return {name: theirs[name] for name in backbone["tensors"]}


def _read_backbone(file: Path) -> Tensors:
    """Reads a published ViT's tensors, under our names."""
    _, params = import_weights(file)
    return traverse_util.flatten_dict(params, sep="/")
