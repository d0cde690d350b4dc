"""Finding a scorer by name or folder."""

import functools
import hashlib
import importlib
from pathlib import Path

from etils import epath

from listdec_jax import files
from listdec_jax.config.defaults import PRECISIONS
from listdec_jax.errors import InputError
from listdec_jax.scoring.base import Scorer

_SHIPPED = Path(__file__).parent / "weights"
# Imported on use: some need an extra, and none should slow the others' start.
_WITHOUT_WEIGHTS = {
    "niqe": "classic.NIQE",
    "brisque": "classic.BRISQUE",
    "piqe": "classic.PIQE",
    "monitor": "channel.ChannelDistortion",
    "first": "floors.First",
    "random": "floors.Random",
}


def load_scorer(
    name: files.PathLike = "default", stride: int | None = None, precision: str = "float32"
) -> Scorer:
    """A scorer by its name, or from a workdir or model folder.

    `stride` spaces a window network's windows. `precision` is that of the operands of a network's products.
    """
    if precision not in PRECISIONS:
        raise InputError(f"the precision must be {' or '.join(PRECISIONS)}, not {precision}")
    if name in _WITHOUT_WEIGHTS:
        module, kind = _WITHOUT_WEIGHTS[str(name)].split(".")
        return getattr(importlib.import_module(f"listdec_jax.scoring.{module}"), kind)()
    return _with_weights(model_folder(name), stride, precision)


def model_folder(name: files.PathLike) -> epath.Path:
    root = files.resolve(_SHIPPED if name == "default" else name)
    for folder in (root / "model", root):
        if (folder / "model.json").exists():
            return folder
    names = ", ".join(["default", *_WITHOUT_WEIGHTS])
    raise InputError(f"{name}: neither a trained workdir, a model folder, nor one of {names}")


def scorer_digest(name: files.PathLike) -> str:
    """Changes whenever the weights behind a name do."""
    if name in _WITHOUT_WEIGHTS:
        return str(name)
    parts = ((model_folder(name) / file).read_bytes() for file in ("model.json", "weights.safetensors"))
    return hashlib.sha256(b"".join(parts)).hexdigest()


def as_scorer(scorer: Scorer | files.PathLike | None) -> Scorer:
    if isinstance(scorer, Scorer):
        return scorer
    return _default() if scorer in (None, "default") else load_scorer(str(scorer))


@functools.cache
def _default() -> Scorer:
    """Kept, so that repeated calls compile once."""
    return load_scorer("default")


def _with_weights(folder: files.PathLike, stride: int | None, precision: str) -> Scorer:
    from listdec_jax.models.compact import Compact
    from listdec_jax.scoring.tiles import TileScorer
    from listdec_jax.scoring.windows import WindowScorer
    from listdec_jax.weights.saved import load_model

    model, params = load_model(folder)
    if isinstance(model, Compact):
        return TileScorer(model, params, precision)
    return WindowScorer(model, params, stride, precision)
