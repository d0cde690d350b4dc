"""A run's Orbax checkpoints: the latest, to resume from, and the best on validation."""

import functools
import json
import logging
import sys
from typing import Any

import jax
import orbax.checkpoint as ocp
from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.training.step import State

FORMAT_VERSION = 1
History = list[dict[str, float]]  # each entry has a "step"


class Checkpoints:
    def __init__(self, workdir: epath.Path) -> None:
        _mute_echoes_of_failed_saves()
        # Synchronous, because the training step overwrites its buffers.
        options = ocp.CheckpointManagerOptions(
            max_to_keep=1, enable_async_checkpointing=False, cleanup_tmp_directories=True
        )
        self._latest = ocp.CheckpointManager(workdir / "checkpoints" / "latest", options=options)
        self._best = ocp.CheckpointManager(workdir / "checkpoints" / "best", options=options)

    def restore(self, target: State) -> tuple[int, State, History] | None:
        """Restores to host memory, so that the devices it was saved from do not matter."""
        if (step := self._latest.latest_step()) is None:
            return None
        wanted = ocp.args.Composite(state=ocp.args.StandardRestore(target), run=ocp.args.JsonRestore())
        restored = self._latest.restore(step, args=wanted)
        if (version := restored["run"]["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{self._latest.directory}: its format, version {version}, needs a newer listdec_jax"
            )
        return step, restored["state"], restored["run"]["history"]

    def save(self, step: int, state: State, history: History, is_best: bool) -> None:
        """The latest goes last: a run that is cut short between the two repeats both."""
        run = ocp.args.JsonSave({"format_version": FORMAT_VERSION, "history": history})
        try:
            if is_best and step not in self._best.all_steps():
                self._best.save(
                    step, args=ocp.args.Composite(params=ocp.args.StandardSave(state["params"]), run=run)
                )
            self._latest.save(step, args=ocp.args.Composite(state=ocp.args.StandardSave(state), run=run))
        except ValueError as error:  # how TensorStore reports a full disk
            cause = str(error).split(" [")[0]
            raise OSError(f"step {step} was not saved; the checkpoint before it is kept: {cause}") from None

    def close(self) -> None:
        self._latest.close()
        self._best.close()


@functools.cache
def _mute_echoes_of_failed_saves() -> None:
    """`save` raises the error once. Orbax's threads would log it too, and each write that was under way
    would complain, at any later time, that Orbax has closed its event loop."""
    logging.getLogger("absl").addFilter(lambda record: "_SignalingThread.run() raised" not in str(record.msg))
    report = sys.unraisablehook

    def unless_an_echo(unraisable: Any) -> None:
        if str(unraisable.exc_value) != "Event loop is closed":
            report(unraisable)

    sys.unraisablehook = unless_an_echo


def claim_workdir(workdir: epath.Path, settings: dict[str, Any]) -> None:
    """Records what a run's weights depend on, and refuses to resume under anything else."""
    record, settings = workdir / "run.json", json.loads(json.dumps(settings))
    if record.exists() and any((workdir / "checkpoints" / "latest").glob("[0-9]*")):
        for key, was in json.loads(record.read_text())["settings"].items():
            if settings.get(key, was) != was:
                raise InputError(
                    f"{workdir}: holds a run with {key} = {was}, not {settings[key]}; choose another workdir"
                )
    elif jax.process_index() == 0:
        files.write_json(record, {"format_version": FORMAT_VERSION, "settings": settings})
