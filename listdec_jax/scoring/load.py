"""Finding a scorer by name, folder, reference or function."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from etils import epath

from listdec_jax import files, plugins
from listdec_jax.config.defaults import PRECISIONS
from listdec_jax.errors import InputError, check_choice
from listdec_jax.progress import warn
from listdec_jax.scoring.base import Scorer
from listdec_jax.weights.shipped import SHIPPED

ScorerLike = Scorer | Callable[..., Any] | files.PathLike

# Imported on use: some need an extra, and none should slow the others' start.
_WITHOUT_WEIGHTS = {
    "niqe": "listdec_jax.scoring.classic:NIQE",
    "brisque": "listdec_jax.scoring.classic:BRISQUE",
    "piqe": "listdec_jax.scoring.classic:PIQE",
    "monitor": "listdec_jax.scoring.adapters:ChannelDistortion",
    "first": "listdec_jax.scoring.base:First",
    "random": "listdec_jax.scoring.base:Random",
}


def load_scorer(
    name: ScorerLike = "default",
    stride: int | None = None,
    precision: str = "float32",
    *,
    network: Any = None,
    trust: bool = False,
    sampled: bool = False,
    download: bool = False,
) -> Scorer:
    """Loads a scorer.

    Args:
      name: One of our names, a workdir, a model folder, or a function of an RGB image.
      stride: The distance between a window network's windows; by default the model's own.
      precision: The type of the operands of a network's products, "float32" or "bfloat16".
      network: The class of a model of your own.
      trust: Whether to run the file that such a model names instead.
      sampled: Whether a window network estimates its scores from a sample of the windows.
      download: Whether to fetch the backbone of a model that was saved without it.

    Returns:
      The scorer, whose `score(frames)` is higher for better frames.
    """
    check_choice("the precision", precision, PRECISIONS)
    if isinstance(name, Scorer):
        scorer = name
    elif _has_weights(name):
        scorer = _with_weights(
            model_folder(name), stride, precision, network=network, trust=trust, download=download
        )
    else:
        scorer = _without_weights(name)
    return _sampling(scorer) if sampled else scorer


def _sampling(scorer: Scorer) -> Scorer:
    from listdec_jax.scoring.sampled import SampledScorer
    from listdec_jax.scoring.windows import WindowScorer

    if isinstance(scorer, WindowScorer):
        return SampledScorer(scorer)
    if not isinstance(scorer, SampledScorer):
        warn("only a window network, such as the CNN or MANIQA, can be sampled; this scorer works as ever")
    return scorer


def _without_weights(name: ScorerLike) -> Scorer:
    found = plugins.resolve(name, _WITHOUT_WEIGHTS, "the scorer")
    if isinstance(found, type) and issubclass(found, Scorer):
        return found()
    from listdec_jax.scoring.adapters import FunctionScorer

    return FunctionScorer(found)


def model_folder(name: Any) -> epath.Path:
    root = files.resolve(SHIPPED.get(name, name))
    for folder in (root / "model", root):
        if (folder / "model.json").exists():
            return folder
    names = ", ".join([*SHIPPED, *_WITHOUT_WEIGHTS])
    raise InputError(
        f"{name}: neither a trained workdir, a model folder, FILE.py:FUNCTION, nor one of {names}"
    )


def scorer_digest(name: ScorerLike) -> str:
    """Changes whenever the weights or the user's code behind a name do."""
    if _has_weights(name):
        parts = [(model_folder(name) / file).read_bytes() for file in ("model.json", "weights.safetensors")]
    else:
        file = Path(plugins.reference_to(name).rpartition(":")[0])
        parts = [
            plugins.describe(name).encode(),
            file.read_bytes() if file.is_file() else plugins.source_of(name).encode(),
        ]
    return hashlib.sha256(b"".join(parts)).hexdigest()


def scorer_title(name: ScorerLike) -> str:
    """Gives a plain name for a scorer's folder of results. Two that only end alike get different ones."""
    if isinstance(name, str) and name in (*SHIPPED, *_WITHOUT_WEIGHTS):
        return name
    reference = str(files.resolve(str(name))) if _has_weights(name) else plugins.reference_to(name)
    ending = re.sub(r"[^\w-]+", "-", Path(reference).name).strip("-")
    source = "" if isinstance(name, str) else plugins.source_of(name)  # all lambdas have one name
    return f"{ending}-{hashlib.sha256((reference + source).encode()).hexdigest()[:6]}"


def as_scorer(scorer: ScorerLike | None) -> Scorer:
    return _default() if scorer is None or scorer == "default" else load_scorer(scorer)


@functools.cache
def _default() -> Scorer:
    """Kept, so that repeated calls compile once."""
    return load_scorer("default")


def _has_weights(name: ScorerLike) -> bool:
    if isinstance(name, str):
        return name not in _WITHOUT_WEIGHTS and (not plugins.is_users(name) or Path(name).is_dir())
    return not isinstance(name, Scorer) and not callable(name)


def _with_weights(folder: files.PathLike, stride: int | None, precision: str, **loading: Any) -> Scorer:
    from listdec_jax.models.compact import Compact
    from listdec_jax.models.comparer import Comparer
    from listdec_jax.scoring.pairwise import PairwiseScorer
    from listdec_jax.scoring.tiles import TileScorer
    from listdec_jax.scoring.windows import WindowScorer
    from listdec_jax.weights.saved import load_model

    model, params = load_model(folder, **loading)
    if isinstance(model, Comparer):
        return PairwiseScorer((model, params), precision)
    if isinstance(model, Compact):
        return TileScorer(model, params, precision)
    return WindowScorer(model, params, stride, precision)
