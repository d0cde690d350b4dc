"""What is needed only to resume a workdir of an earlier release."""

from pathlib import Path

from etils import epath

from listdec_jax.storage import files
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
