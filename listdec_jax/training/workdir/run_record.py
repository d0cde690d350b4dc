"""Reads and writes a workdir's `run.json`. What that record holds, and why, is in provenance/run.py."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax.errors import check_format
from listdec_jax.output.progress import warn
from listdec_jax.provenance import legacy, run
from listdec_jax.provenance import model as saved_model
from listdec_jax.provenance.run import DATA, Record
from listdec_jax.storage import files
from listdec_jax.training.workdir.checkpoints import Checkpoints
from listdec_jax.training.workdir.recovery import read_history
from listdec_jax.weights.saved import training_step_of


def read_record(workdir: epath.Path) -> Record | None:
    """Reads `run.json`, or else its copy in the checkpoints. Returns None if nothing was trained yet."""
    path = workdir / "run.json"
    checkpoints = Checkpoints.latest(workdir)
    if not checkpoints.steps() and not (workdir / "model").exists():
        return None
    record = files.read_json(path) or checkpoints.newest_notes().get("record")
    if record:
        check_format(path, record["format_version"], run.FORMAT_VERSION)
    return record or None


def steps_done(workdir: epath.Path) -> int:
    """Returns the step of the newest checkpoint, or 0."""
    return max(Checkpoints.latest(workdir).steps(), default=0)


def run_in(workdir: epath.Path) -> dict[str, Any] | None:
    """Says what is trained in a workdir, and for how long, as a result's `run` does."""
    record, history, folder = read_record(workdir), read_history(workdir), workdir / "model"
    if not record or not history:
        return None
    try:
        model_step, weights = training_step_of(folder), saved_model.digest(folder)[:12]
    except (OSError, ValueError):  # results can be compared without their model
        model_step = weights = None
    return run.summary(record, max(int(history[-1]["step"]), model_step or 0), model_step, weights)


def check_resumable(
    workdir: epath.Path, record: Record | None, config: ConfigDict, aliases: Sequence[Sequence[str]]
) -> dict[str, Any]:
    """Refuses a workdir that holds another run. Returns the `settings` and `code` of this one's record.

    `aliases` has, for each training set, its name and then the names that earlier releases gave it.
    """
    settings, digests = run.settings_of(config, [names[0] for names in aliases]), run.code_of(config)
    if record:
        datasets = legacy.current_dataset_names(record["settings"][DATA], aliases)
        run.check_same(
            workdir, record | {"settings": record["settings"] | {DATA: datasets}}, settings, digests
        )
    elif steps_done(workdir):
        warn(f"{workdir}/run.json is lost, so nothing can check that these are the run's own settings")
    return {"settings": settings, "code": digests}


def write_record(workdir: epath.Path, earlier: Record, config: ConfigDict, facts: dict[str, Any]) -> Record:
    """Brings `run.json` up to date for the training that follows, and returns it."""
    here = "" if files.is_remote(workdir) else os.path.relpath(Path.cwd(), Path(workdir).resolve())
    record = run.continued(earlier, config, steps_done(workdir), facts | {"started_in": here})
    if jax.process_index() == 0 and record != files.read_json(workdir / "run.json"):
        files.write_json(workdir / "run.json", record)
    return record
