"""A run's latest Orbax checkpoint. The state is the same on all hosts, so the first saves it alone."""

import contextlib
import gc
import sys
import time
from collections.abc import Iterator
from typing import Any

import jax
import orbax.checkpoint as ocp
from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.progress import muted
from listdec_jax.training.step import State

FORMAT_VERSION = 1


def saved_steps(workdir: epath.Path) -> list[int]:
    """Oldest first, without any that was cut short."""
    folders = (folder for folder in _root(workdir).glob("*") if folder.name.isdigit())
    return sorted(int(folder.name) for folder in folders if ocp.utils.is_checkpoint_finalized(folder))


def restore(workdir: epath.Path, step: int, target: State) -> tuple[State, dict[str, Any]]:
    """The state and its notes. In host memory, so that the devices it was saved from do not matter."""
    wanted = ocp.args.Composite(state=ocp.args.StandardRestore(target), run=ocp.args.JsonRestore())
    with _checkpointer() as checkpointer:
        restored = checkpointer.restore(_root(workdir) / str(step), args=wanted)
    if (version := restored["run"]["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{_root(workdir)}: its format, version {version}, needs a newer listdec_jax")
    return restored["state"], restored["run"]


def save(workdir: epath.Path, step: int, state: State, notes: dict[str, Any]) -> None:
    """Then removes every other checkpoint."""
    run = ocp.args.JsonSave({"format_version": FORMAT_VERSION, **notes})
    target = _root(workdir) / str(step)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with _without_echoes(), _checkpointer() as checkpointer:
            items = ocp.args.Composite(state=ocp.args.StandardSave(state), run=run)
            checkpointer.save(target, args=items, force=True)
    except ValueError as error:  # how TensorStore reports a full disk
        cause = str(error).split(" [")[0]
        raise OSError(f"step {step} was not saved; the checkpoint before it is kept: {cause}") from None
    for other in list(_root(workdir).iterdir()):
        if other.name != target.name and other.is_dir():
            files.remove_for_good(other)


def _root(workdir: epath.Path) -> epath.Path:
    return workdir / "checkpoints" / "latest"


def _checkpointer() -> contextlib.AbstractContextManager[ocp.Checkpointer]:
    """One that waits for no other host, and so can work beside the training's collectives."""
    host = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=host, active_processes={host})
    handlers = ocp.handlers.DefaultCheckpointHandlerRegistry()
    state = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
    run = ocp.JsonCheckpointHandler(multiprocessing_options=alone)
    for args in (ocp.args.StandardSave, ocp.args.StandardRestore):
        handlers.add("state", args, state)
    for args in (ocp.args.JsonSave, ocp.args.JsonRestore):
        handlers.add("run", args, run)
    options = ocp.CompositeOptions(multiprocessing_options=alone)
    both = ocp.CompositeCheckpointHandler(composite_options=options, handler_registry=handlers)
    return contextlib.closing(ocp.Checkpointer(both, multiprocessing_options=alone))


@contextlib.contextmanager
def _without_echoes() -> Iterator[None]:
    """A failed save raises its error once. Orbax's threads would log it too, and each write that was under
    way would complain that Orbax has closed its event loop."""

    def unless_an_echo(unraisable: Any) -> None:
        if str(unraisable.exc_value) != "Event loop is closed":
            report(unraisable)

    report, sys.unraisablehook = sys.unraisablehook, unless_an_echo
    try:
        with muted("absl", "_SignalingThread.run() raised"):
            yield
    except ValueError:
        time.sleep(1)  # for those writes to end
        gc.collect()
        raise
    finally:
        sys.unraisablehook = report
