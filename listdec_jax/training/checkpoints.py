"""A run's Orbax checkpoints. The state is the same on all hosts, so the first saves it alone.

`checkpoints/latest/STEP` holds the whole training state, and `checkpoints/best/STEP` the best weights.
Each also holds notes in JSON, from which the workdir's other files can be made again.
"""

import contextlib
import gc
import sys
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp
from etils import epath

from listdec_jax import files
from listdec_jax.errors import check_format, first_line
from listdec_jax.progress import muted

FORMAT_VERSION = 1
Notes = dict[str, Any]


class DamagedCheckpoint(Exception):
    """Some file of a checkpoint is missing or cut short."""


@dataclass(frozen=True)
class Checkpoints:
    """A folder with one checkpoint for each saved step."""

    folder: epath.Path
    item: str  # the name under which Orbax stores the arrays

    @classmethod
    def latest(cls, workdir: epath.Path) -> "Checkpoints":
        return cls(workdir / "checkpoints" / "latest", "state")

    @classmethod
    def best(cls, workdir: epath.Path) -> "Checkpoints":
        return cls(workdir / "checkpoints" / "best", "params")

    def steps(self) -> list[int]:
        """Lists the saved steps, newest first."""
        folders = [folder for folder in files.matching(self.folder, "*") if folder.name.isdigit()]
        # On a disk, Orbax gives a folder its name last. In a bucket it cannot, and leaves a mark instead.
        if files.is_remote(self.folder):
            folders = list(filter(ocp.utils.is_checkpoint_finalized, folders))
        return sorted((int(folder.name) for folder in folders), reverse=True)

    def notes(self, step: int) -> Notes | None:
        """Reads a step's notes without its arrays. Gives None if they are lost."""
        notes = files.read_json(self.folder / str(step) / "run" / "metadata")
        if notes:
            check_format(self.folder, notes["format_version"], FORMAT_VERSION)
        return notes

    def newest_notes(self) -> Notes:
        """Reads the newest notes that are left, which may be none."""
        return next(filter(None, map(self.notes, self.steps())), {})

    def restore(self, step: int, target: Any) -> tuple[Any, Notes]:
        """Reads arrays like `target` into host memory, so that the saving devices do not matter."""
        if not (notes := self.notes(step)):
            raise DamagedCheckpoint("run/metadata is missing or cut short")
        wanted = ocp.args.Composite(**{self.item: ocp.args.StandardRestore(target)})
        try:
            _merge_if_unmerged(self.folder / str(step) / self.item)
            with files.plain_name(self.folder) as folder, _without_echoes(), self._orbax() as orbax:
                return orbax.restore(folder / str(step), args=wanted)[self.item], notes
        except Exception as error:  # Orbax and TensorStore have no error of their own for a damaged file
            raise DamagedCheckpoint(first_line(error).split(" [")[0]) from error

    def save(self, step: int, arrays: Any, notes: Notes, keep: Collection[int] = ()) -> None:
        """Saves a step, and then removes all others but those to `keep`."""
        run = ocp.args.JsonSave({"format_version": FORMAT_VERSION, **notes})
        items = ocp.args.Composite(**{self.item: ocp.args.StandardSave(arrays)}, run=run)
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            with files.plain_name(self.folder) as folder, _without_echoes(), self._orbax() as orbax:
                orbax.save(folder / str(step), args=items, force=True)
        except ValueError as error:  # how TensorStore reports a full disk
            cause = str(error).split(" [")[0]
            raise OSError(f"step {step} was not saved; the checkpoint before it is kept: {cause}") from None
        kept = {str(number) for number in (step, *keep)}
        for other in list(self.folder.iterdir()):
            if other.name not in kept and other.is_dir():
                files.remove_for_good(other)

    def _orbax(self) -> contextlib.AbstractContextManager[ocp.Checkpointer]:
        """Makes a checkpointer that waits for no other host, and so can work beside the training."""
        host = jax.process_index()
        alone = ocp.options.MultiprocessingOptions(primary_host=host, active_processes={host})
        handlers = ocp.handlers.DefaultCheckpointHandlerRegistry()
        arrays = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
        for args in (ocp.args.StandardSave, ocp.args.StandardRestore):
            handlers.add(self.item, args, arrays)
        handlers.add("run", ocp.args.JsonSave, ocp.JsonCheckpointHandler(multiprocessing_options=alone))
        options = ocp.CompositeOptions(multiprocessing_options=alone)
        both = ocp.CompositeCheckpointHandler(composite_options=options, handler_registry=handlers)
        return contextlib.closing(ocp.Checkpointer(both, multiprocessing_options=alone))


def _merge_if_unmerged(arrays: epath.Path) -> None:
    """Makes the one host's database the checkpoint's own, where Orbax's merged index is missing.

    Releases 0.1 and 0.2 saved such checkpoints in any folder with brackets in its name.
    """
    of_the_host = arrays / "ocdbt.process_0"
    if files.is_remote(arrays) or (arrays / "manifest.ocdbt").exists():
        return
    for file in [*files.matching(of_the_host / "d", "*"), of_the_host / "manifest.ocdbt"]:
        with files.atomic(arrays / Path(file).relative_to(of_the_host)) as partial:
            file.copy(partial)


@contextlib.contextmanager
def _without_echoes() -> Iterator[None]:
    """Lets a failed save or restore raise its error only once.

    Orbax's threads would log it too, and each transfer that was under way would complain that Orbax
    has closed its event loop.
    """

    def unless_an_echo(unraisable: Any) -> None:
        if str(unraisable.exc_value) != "Event loop is closed":
            report(unraisable)

    report = sys.unraisablehook
    sys.unraisablehook = unless_an_echo
    try:
        with muted("absl", "_SignalingThread.run() raised"):
            yield
    except ValueError:
        time.sleep(1)  # for those transfers to end
        gc.collect()
        raise
    finally:
        sys.unraisablehook = report
