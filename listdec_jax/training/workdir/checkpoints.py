"""Reading and writing a run's Orbax checkpoints.

`checkpoints/latest/STEP` holds the whole training state, and `checkpoints/best/STEP` the best weights.
Each also holds notes in JSON, from which the workdir's other files can be made again.
The state is the same on all hosts, so the first host saves it alone.
"""

import contextlib
import gc
import sys
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import orbax.checkpoint as ocp
from etils import epath

from listdec_jax.errors import check_format, first_line
from listdec_jax.output.progress import muted
from listdec_jax.storage import files
from listdec_jax.training.workdir import legacy
from listdec_jax.weights.legacy import upgrade_checkpoint

FORMAT_VERSION = 1
Notes = dict[str, Any]  # what `saving.Saver` stores beside the arrays, such as the history

_SECONDS_FOR_TRANSFERS_TO_END = 1


class DamagedCheckpoint(Exception):
    """Raised when some file of a checkpoint is missing or cut short."""


@dataclass(frozen=True)
class Checkpoints:
    """A folder with one checkpoint for each saved step."""

    folder: epath.Path
    item: str  # the name under which Orbax stores the arrays

    @classmethod
    def latest(cls, workdir: epath.Path) -> "Checkpoints":
        """Opens the checkpoints of the whole training state."""
        return cls(workdir / "checkpoints" / "latest", "state")

    @classmethod
    def best(cls, workdir: epath.Path) -> "Checkpoints":
        """Opens the checkpoint of the weights that were best on validation."""
        return cls(workdir / "checkpoints" / "best", "params")

    def steps(self) -> list[int]:
        """Lists the saved steps, newest first."""
        folders = [folder for folder in files.matching(self.folder, "*") if folder.name.isdigit()]
        # On a disk, Orbax renames a folder when it is complete. In a bucket it cannot, and leaves a mark.
        if files.is_remote(self.folder):
            folders = list(filter(ocp.utils.is_checkpoint_finalized, folders))
        return sorted((int(folder.name) for folder in folders), reverse=True)

    def notes(self, step: int) -> Notes | None:
        """Reads a step's notes without its arrays. Returns None if they are lost."""
        notes = files.read_json(self.folder / str(step) / "run" / "metadata")
        if notes:
            check_format(self.folder, notes["format_version"], FORMAT_VERSION)
        return notes

    def newest_notes(self) -> Notes:
        """Reads the newest notes that are left, which may be none."""
        return next(filter(None, map(self.notes, self.steps())), {})

    def restore(self, step: int, target: Any) -> tuple[Any, Notes]:
        """Reads a step's arrays, which have the structure of `target`, and its notes.

        The arrays go to host memory, so it does not matter which devices saved them.
        """
        try:
            notes = self.notes(step)
        except OSError as error:
            raise DamagedCheckpoint(first_line(error)) from error
        if not notes:
            raise DamagedCheckpoint("run/metadata is missing or cut short")
        try:
            legacy.merge_if_unmerged(self.folder / str(step) / self.item)
            try:
                return self._arrays(step, target), notes
            except ValueError:
                if "variables" not in target.get("params", target):  # which only a user's model has
                    raise
                with muted("absl", "expects a target tree"):
                    return upgrade_checkpoint(self._arrays(step, None), target), notes
        except Exception as error:  # Orbax and TensorStore have no error of their own for a damaged file
            raise DamagedCheckpoint(_without_details(first_line(error))) from error

    def save(self, step: int, arrays: Any, notes: Notes, keep: Collection[int] = ()) -> None:
        """Saves a step, and then removes all others but those to `keep`."""
        run = ocp.args.JsonSave({"format_version": FORMAT_VERSION, **notes})
        items = ocp.args.Composite(**{self.item: ocp.args.StandardSave(arrays)}, run=run)
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            with self._opened() as (checkpointer, folder):
                checkpointer.save(folder / str(step), args=items, force=True)
        except ValueError as error:  # how TensorStore reports a full disk
            cause = _without_details(str(error))
            raise OSError(f"step {step} was not saved; the checkpoint before it is kept: {cause}") from None
        kept = {str(number) for number in (step, *keep)}
        for other in list(self.folder.iterdir()):
            if other.name not in kept and other.is_dir():
                files.remove_for_good(other)

    def _arrays(self, step: int, target: Any) -> Any:
        wanted = ocp.args.Composite(**{self.item: ocp.args.StandardRestore(target)})
        with self._opened() as (checkpointer, folder):
            return checkpointer.restore(folder / str(step), args=wanted)[self.item]

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[ocp.Checkpointer, epath.Path]]:
        """Yields a checkpointer, and a path to the folder that Orbax can use."""
        with (
            files.plain_name(self.folder) as folder,
            _without_repeated_errors(),
            contextlib.closing(_checkpointer(self.item)) as checkpointer,
        ):
            yield checkpointer, folder


def _checkpointer(item: str) -> ocp.Checkpointer:
    """Makes a checkpointer that waits for no other host, and so can work beside the training."""
    host = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=host, active_processes={host})
    handlers = ocp.handlers.DefaultCheckpointHandlerRegistry()
    array_handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
    handlers.add(item, ocp.args.StandardSave, array_handler)
    handlers.add(item, ocp.args.StandardRestore, array_handler)
    handlers.add("run", ocp.args.JsonSave, ocp.JsonCheckpointHandler(multiprocessing_options=alone))
    options = ocp.CompositeOptions(multiprocessing_options=alone)
    composite = ocp.CompositeCheckpointHandler(composite_options=options, handler_registry=handlers)
    return ocp.Checkpointer(composite, multiprocessing_options=alone)


def _without_details(message: str) -> str:
    """Cuts off the source locations and specs that TensorStore appends to a message in brackets."""
    return message.partition(" [")[0]


@contextlib.contextmanager
def _without_repeated_errors() -> Iterator[None]:
    """Lets a failed save or restore raise its error only once.

    Orbax's threads would log it too, and each transfer that was under way would complain that Orbax
    has closed its event loop.
    """
    usual_hook = sys.unraisablehook

    def quieter_hook(unraisable: Any) -> None:
        if str(unraisable.exc_value) != "Event loop is closed":
            usual_hook(unraisable)

    sys.unraisablehook = quieter_hook
    try:
        with muted("absl", "_SignalingThread.run() raised"):
            yield
    except ValueError:
        # The transfers complain when they are collected, which must happen while our hook is in place.
        time.sleep(_SECONDS_FOR_TRANSFERS_TO_END)
        gc.collect()
        raise
    finally:
        sys.unraisablehook = usual_hook
