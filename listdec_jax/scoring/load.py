"""Finding a scorer by name or folder."""

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.saved import load_model
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.windows import WindowScorer


def load_scorer(name: files.PathLike, stride: int | None = None) -> Scorer:
    """The scorer in a workdir or a model folder. `stride` spaces a window network's windows."""
    for folder in (files.resolve(name) / "model", files.resolve(name)):
        if (folder / "model.json").exists():
            return WindowScorer(*load_model(folder), stride)
    raise InputError(f"{name}: neither a trained workdir nor a model folder")


def as_scorer(scorer: Scorer | files.PathLike | None) -> Scorer:
    return scorer if isinstance(scorer, Scorer) else load_scorer(scorer or "default")
