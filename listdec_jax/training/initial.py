"""The weights that a run starts from."""

import jax
import numpy as np
from flax import traverse_util
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.models.download import local_file
from listdec_jax.models.import_weights import import_weights
from listdec_jax.models.saved import Model, check_shapes, load_model, param_shapes


def initial_params(model: Model, config: ConfigDict) -> Params:
    return model.initial_params(jax.random.key(config.seed)) | pretrained_params(model, config)


def pretrained_params(model: Model, config: ConfigDict) -> Params:
    """Those in `train.init`: a weights file, its URL, or a model folder. A backbone gives only the ViT's."""
    if not (source := config.train.init):
        return {}
    if not source.startswith("http") and (files.resolve(source) / "model.json").exists():
        _, params = load_model(source, allow_backbone=True)
    else:
        _, params = import_weights(local_file(source, config.train.download))
    shapes = {name: np.shape(value) for name, value in traverse_util.flatten_dict(params, sep="/").items()}
    try:
        check_shapes(shapes, param_shapes(model, backbone_only=list(params) == ["vit"]))
    except InputError as error:
        raise InputError(f"{source}: does not fit the configured {config.model}: {error}") from None
    return params
