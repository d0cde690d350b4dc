"""What is needed only to resume a workdir of an earlier release."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from etils import epath

from listdec_jax import files
from listdec_jax.config.defaults import MODELS
from listdec_jax.weights.saved import training_step_of

# A checkpoint of release 0.1 does not say how many steps were planned, so its learning rate is unknown.
UNKNOWN_CHANGE_OF_RATE = "may jump: it is now"


def merge_if_unmerged(arrays: epath.Path) -> None:
    """Repairs a checkpoint's folder of arrays that lacks Orbax's merged index.

    Releases 0.1 and 0.2 saved such checkpoints in any workdir with brackets in its name. Only one host wrote
    to them, so a copy of that host's database serves as the merged one.
    """
    if files.is_remote(arrays) or (arrays / "manifest.ocdbt").exists():
        return
    database = arrays / "ocdbt.process_0"
    for file in [*files.matching(database / "d", "*"), database / "manifest.ocdbt"]:
        with files.atomic(arrays / Path(file).relative_to(database)) as partial:
            file.copy(partial)


def step_of_model(folder: epath.Path, best_step: int) -> int:
    """Returns the step of a saved model. Up to release 0.2 it was always the best, and not recorded."""
    return training_step_of(folder) or best_step


def inherited_settings(record: dict[str, Any]) -> dict[str, Any]:
    """Returns a run's `inherited`. Up to release 0.3, a user's model never got the previous frame."""
    began_without = "identity" not in record and record["settings"].get("model") not in MODELS
    return record.get("inherited", {}) | ({"previous_margin": None} if began_without else {})


def current_dataset_names(recorded: Sequence[str], aliases: Sequence[Sequence[str]]) -> list[str]:
    """Translates the datasets' names in a `run.json`, since release 0.1 hashed large clips differently.

    Each item of `aliases` is a dataset's current name, followed by its earlier ones.
    """
    current = {name: names[0] for names in aliases for name in names}
    return [current.get(name, name) for name in recorded]
