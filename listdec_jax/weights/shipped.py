"""Finds saved models, and names those that come with the package. It loads no JAX.

docs/model-card.md says what each shipped model was trained on.
"""

from pathlib import Path

from etils import epath

from listdec_jax.storage import files

_FOLDERS = {
    "default": "comparer",
    "referee-v1": "referee",
    "compact-v1": "compact",
    "paper-cnn": "paper_cnn",
    # These hold only what differs from their backbone.
    "maniqa-long": "maniqa_long",
    "maniqa-cpu": "maniqa_cpu",
}
SHIPPED = {name: Path(__file__).parent / "trained" / folder for name, folder in _FOLDERS.items()}


def find_model(place: files.PathLike) -> epath.Path | None:
    """Gives the model folder of a workdir, or else `place` if that is a model folder itself."""
    root = files.resolve(place)
    return next((folder for folder in (root / "model", root) if (folder / "model.json").exists()), None)
