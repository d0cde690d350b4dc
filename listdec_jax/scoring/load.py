"""Finds a scorer by its name, its model folder or its function."""

import functools
import hashlib
import numbers
import pkgutil
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from etils import epath

from listdec_jax import user_code
from listdec_jax.config.schema import MODELS, PRECISIONS
from listdec_jax.errors import InputError, check_choice
from listdec_jax.scoring.base import Scorer
from listdec_jax.storage import files
from listdec_jax.weights.shipped import SHIPPED, find_model

ScorerLike = Scorer | Callable[..., Any] | files.PathLike

# Every scorer is imported only when it is asked for: some need an extra, and none should slow the start of
# the others.
_WITHOUT_WEIGHTS = {
    "niqe": "listdec_jax.scoring.classic:NIQE",
    "brisque": "listdec_jax.scoring.classic:BRISQUE",
    "piqe": "listdec_jax.scoring.classic:PIQE",
    "monitor": "listdec_jax.scoring.adapters:ChannelDistortion",
    "first": "listdec_jax.scoring.baselines:First",
    "random": "listdec_jax.scoring.baselines:Random",
}
BUILT_IN_NAMES = (*SHIPPED, *_WITHOUT_WEIGHTS)


def load_scorer(
    name: ScorerLike = "default",
    stride: int | None = None,
    precision: str = "float32",
    *,
    network: Any = None,
    trust: bool = False,
    sampled: bool = False,
    budget: int = 0,
    download: bool = False,
) -> Scorer:
    """Loads a scorer.

    Args:
      name: A built-in scorer's name, a workdir, a model folder, or a function of an RGB image.
      stride: The distance between a window network's windows; by default the model's own.
      precision: The type of the operands of a network's products, "float32" or "bfloat16". With "auto" it
        is the fastest of the device.
      network: The class of a model of your own.
      trust: Whether to run the file that such a model names, if `network` is not given.
      sampled: Whether a window network estimates its scores from a sample of the windows.
      budget: If not 0, it samples, and compares two candidates at no more than this many places.
      download: Whether to fetch the backbone of a model that was saved without it.

    Returns:
      The scorer, whose `score(frames)` is higher for better frames.
    """
    check_choice("the precision", precision, PRECISIONS)
    if isinstance(budget, bool) or not isinstance(budget, numbers.Integral) or budget < 0:
        raise InputError(f"the budget must be a number of places, such as 32, or 0 for none, not {budget!r}")
    if isinstance(name, Scorer):
        scorer = name
    elif has_weights(name):
        folder = model_folder(name)
        scorer = _load_network(folder, stride, precision, network=network, trust=trust, download=download)
    else:
        scorer = _load_without_weights(name)
    return scorer.with_sampling(budget) if sampled or budget else scorer


def as_scorer(scorer: ScorerLike | None) -> Scorer:
    """Loads a scorer with the default options. None stands for the default scorer."""
    if scorer is None or scorer == "default":
        return _default_scorer()
    return load_scorer(scorer)


def model_folder(name: Any) -> epath.Path:
    """Finds the folder that holds `model.json`, for a shipped model's name, a workdir or that folder."""
    if folder := find_model(SHIPPED.get(name, name)):
        return folder
    names = ", ".join(BUILT_IN_NAMES)
    raise InputError(
        f"{name}: neither a trained workdir, a model folder, FILE.py:FUNCTION, nor one of {names}"
    )


def scorer_digest(name: ScorerLike, network: Any = None) -> str:
    """Returns a hash that changes whenever the weights or the user's code behind a name do.

    `network` is the class of a user's model, if the caller gives that.
    """
    if isinstance(name, str) and name in _WITHOUT_WEIGHTS:
        return name
    from listdec_jax.provenance import code, model  # which a quick `rank` has no need of

    if not has_weights(name):
        return code.of_component(name.score if isinstance(name, Scorer) else name)
    folder = model_folder(name)
    description = files.read_json(folder / "model.json")
    # A model of this release has the digest of its code in its description, and loads with no other.
    is_unchecked = description["architecture"] not in MODELS and not code.has_source(description.get("code"))
    return model.digest(folder) + (code.of_component(network) if network and is_unchecked else "")


def scorer_title(name: ScorerLike) -> str:
    """Gives a plain name for a scorer's folder of results. Two that only end alike get different ones."""
    if isinstance(name, str) and name in BUILT_IN_NAMES:
        return name
    reference = str(files.resolve(str(name))) if has_weights(name) else user_code.reference_to(name)
    ending = re.sub(r"[^\w-]+", "-", Path(reference).name).strip("-")
    source = (
        "" if isinstance(name, str) or has_weights(name) else scorer_digest(name)
    )  # all lambdas have one name
    return f"{ending}-{hashlib.sha256((reference + source).encode()).hexdigest()[:6]}"


def has_weights(name: ScorerLike) -> bool:
    """Tells whether the name stands for a model folder, and not for code."""
    if not isinstance(name, str):
        return not isinstance(name, Scorer) and not callable(name)
    if name in _WITHOUT_WEIGHTS:
        return False
    return not user_code.is_users(name) or Path(name).is_dir()


def _load_network(folder: files.PathLike, stride: int | None, precision: str, **loading: Any) -> Scorer:
    """Loads a saved model, and puts it into the scorer for its kind of input."""
    from listdec_jax.scoring.batching import settled
    from listdec_jax.scoring.pairwise import PairwiseScorer
    from listdec_jax.scoring.tiles import TileScorer
    from listdec_jax.scoring.windows import WindowScorer
    from listdec_jax.weights.saved import load_model

    model, params = load_model(folder, **loading)
    precision = settled(precision)
    match model.input_kind:
        case "window":
            return WindowScorer(model, params, stride, precision)
        case "frame" if not model.suspects:
            return TileScorer(model, params, precision)
        case _:
            return PairwiseScorer(model, params, precision)


def _load_without_weights(name: ScorerLike) -> Scorer:
    """Builds a `Scorer` class, or wraps a function."""
    if isinstance(name, str) and name in _WITHOUT_WEIGHTS:
        return pkgutil.resolve_name(_WITHOUT_WEIGHTS[name])()
    found = user_code.resolve(name, "the scorer", BUILT_IN_NAMES)
    if isinstance(found, type) and issubclass(found, Scorer):
        return found()
    from listdec_jax.scoring.adapters import FunctionScorer

    return FunctionScorer(found)


@functools.cache
def _default_scorer() -> Scorer:
    """Loads the default scorer once, so that repeated calls share its compiled code."""
    return load_scorer("default")
