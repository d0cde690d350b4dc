"""Resuming from a workdir that may have lost files.

Google Drive uploads late, so a disconnect can leave any file missing, empty or out of date.
"""

import contextlib
from dataclasses import dataclass

from etils import epath

from listdec_jax.errors import InputError
from listdec_jax.models.base import Model, Params
from listdec_jax.output.progress import warn
from listdec_jax.storage import files
from listdec_jax.training.hosts import of_all_hosts
from listdec_jax.training.step import State
from listdec_jax.training.workdir import legacy
from listdec_jax.training.workdir.checkpoints import Checkpoints, DamagedCheckpoint, Notes
from listdec_jax.training.workdir.saving import History, validation_losses
from listdec_jax.weights.saved import load_model, save_model


@dataclass(frozen=True)
class Resumed:
    """The contents of the checkpoint from which a run goes on."""

    step: int
    state: State
    notes: Notes

    @property
    def history(self) -> History:
        return self.notes["history"]


def resume(workdir: epath.Path, target: State) -> Resumed | None:
    """Restores the newest checkpoint that is whole on every host. Returns None if the run has not saved any.

    `target` is a state of the right shapes, whose values do not matter.
    """
    latest = Checkpoints.latest(workdir)
    faults: list[str] = []
    steps = latest.steps()
    # Hosts may see different files, so each step that any of them knows is tried by all.
    while step := int(max(of_all_hosts(max(steps, default=0)))):
        steps = [other for other in steps if other < step]
        try:
            resumed, cause = Resumed(step, *latest.restore(step, target)), "another host cannot read it"
        except DamagedCheckpoint as damage:
            resumed, cause = None, str(damage)
        if all(of_all_hosts(resumed is not None)):
            for fault in faults:
                warn(f"{fault}; resuming from step {step}")
            return resumed
        faults.append(f"{latest.folder / str(step)} is damaged ({cause})")
    if faults:
        raise InputError(
            f"{faults[0]}, and no other checkpoint is whole; delete {latest.folder} to train from the "
            f"start, or go on in another workdir with train.init={workdir / 'model'}"
        )
    if (workdir / "history.json").exists():
        warn(f"{latest.folder} holds no checkpoint, so the training starts again from step 0")
    return None


def read_history(workdir: epath.Path) -> History:
    """Reads `history.json`, or else the copy in the checkpoints."""
    history = files.read_json(workdir / "history.json")
    return history or Checkpoints.latest(workdir).newest_notes().get("history", [])


def mend_history(workdir: epath.Path, resumed: Resumed) -> None:
    """Makes `history.json` agree with the checkpoint from which the run goes on."""
    if files.read_json(workdir / "history.json") != resumed.history:
        files.write_json(workdir / "history.json", resumed.history)


def mend_model(workdir: epath.Path, model: Model, resumed: Resumed, finished: bool) -> int | None:
    """Makes `model/` again if it is lost or out of date.

    Returns the step whose weights it then holds, or None if the run has not come as far as saving a model.
    """
    losses = validation_losses(resumed.history)
    if not losses and not finished:
        return None
    # Of steps with equal losses the latest counts as the best, as it does in `Saver`.
    best_step = min(reversed(losses), key=losses.__getitem__, default=resumed.step)
    folder = workdir / "model"
    if _is_usable(folder, model):
        held_step = legacy.step_of_model(folder, best_step)
        if held_step >= best_step:  # a later step was saved after the checkpoint, and so was better still
            return held_step
    params = _weights_of(workdir, best_step, resumed)
    if params:
        warn(f"{folder} was lost or out of date, and is made again from the checkpoint of step {best_step}")
        save_model(folder, model, params, best_step)
        return best_step
    warn(f"the best weights, of step {best_step}, are lost; {folder} now holds those of step {resumed.step}")
    save_model(folder, model, resumed.state["params"], resumed.step)
    return resumed.step


def _is_usable(folder: epath.Path, model: Model) -> bool:
    """Tells whether the saved model in `folder` loads."""
    try:
        load_model(folder, network=model.saved_class(), allow_edits=True)
    except InputError:
        return False
    return True


def _weights_of(workdir: epath.Path, step: int, resumed: Resumed) -> Params | None:
    """Finds a step's weights in any checkpoint that still has them."""
    if step == resumed.step:
        return resumed.state["params"]
    with contextlib.suppress(DamagedCheckpoint):
        params, _ = Checkpoints.best(workdir).restore(step, resumed.state["params"])
        return params
    with contextlib.suppress(DamagedCheckpoint):
        state, _ = Checkpoints.latest(workdir).restore(step, resumed.state)
        return state["params"]
    return None
