"""The job's second stage: it claims the workdir for a run, and trains or resumes that."""

import copy
import sys
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import user_code
from listdec_jax.compilation import cache
from listdec_jax.data.input_pipeline import check_batch
from listdec_jax.data.lists import Lists
from listdec_jax.experiment.datasets import Dataset, clips_of, training_datasets
from listdec_jax.models import cudnn
from listdec_jax.output.progress import warn
from listdec_jax.provenance import legacy, lineage, run
from listdec_jax.training import loop
from listdec_jax.training.freezing import trained_part
from listdec_jax.training.memory import memory_of, task_that_fits
from listdec_jax.training.tasks import make_task
from listdec_jax.training.trainer import Trainer
from listdec_jax.training.trial import Plan, plan_by_trial
from listdec_jax.training.workdir.run_record import check_resumable, read_record, steps_done, write_record
from listdec_jax.weights.pretrained import pretrained_folder, pretrained_part


def check_training(config: ConfigDict, done: int = 0) -> None:
    """Refuses a faulty batch, model, loss or `train.freeze` now, and not after the datasets are built."""
    if config.train.minutes or done < config.train.steps:
        check_batch(config)
    if user_code.is_users(config.model) or config.loss.function or config.loss.options:
        make_task(config).check()
    if config.train.freeze:
        shapes = jax.eval_shape(lambda: make_task(config).model.initial_params(jax.random.key(0)))
        trained_part(shapes, config.train.freeze)


def train_workdir(config: ConfigDict, workdir: epath.Path) -> None:
    """Trains or resumes the run that `config` describes, in a workdir that this process owns."""
    run.our_code()  # now, since the user may edit it during the build
    datasets = training_datasets(config, workdir)
    earlier = read_record(workdir) or {}
    facts = check_resumable(workdir, earlier, config, [dataset.aliases for dataset in datasets])
    facts |= {
        "inherited": legacy.inherited_settings(earlier) if earlier else inherited_settings(config),
        "clips": earlier.get("clips") or clips_of(datasets),
        "lineage": earlier.get("lineage") or _inherited_clips(config),
        "plan": earlier.get("plan"),
    }
    trainer = make_trainer(config, datasets, facts["inherited"])
    with cache.keeping_all(), cudnn.naming_the_switch(trainer.task.model):
        if minutes := config.train.minutes:
            plan = Plan(**facts["plan"]) if facts["plan"] else plan_by_trial(trainer)
            facts["plan"] = plan._asdict()
            config = copy.deepcopy(config)
            config.train.steps = plan.steps(minutes)
            pace = f"at the {plan.step_seconds:.3g} s a step that this run measured at its start"
            length = f"train.minutes={minutes:g} gives {config.train.steps} steps, in place of train.steps"
            print(f"listdec: {pace}, {length}", file=sys.stderr)
        if (done := steps_done(workdir)) > config.train.steps:
            warn(f"{workdir} has {done} steps already; for {config.train.steps}, choose another workdir")
        record = write_record(workdir, earlier, config, facts)
        loop.train(trainer, config.train, workdir, record)


def make_trainer(config: ConfigDict, datasets: list[Dataset], inherited: dict[str, Any]) -> Trainer:
    """Builds the training sets if need be, and sets the task up for the devices at hand."""
    folders = [dataset.prepare() for dataset in datasets]
    device = jax.local_devices()[0]
    task = task_that_fits(config, device, jax.device_count(), memory_of(device), **inherited)
    return Trainer(task, config, Lists(folders, "train"), Lists(folders, "validation"))


def inherited_settings(config: ConfigDict) -> dict[str, Any]:
    """Returns the model's settings that come with the pretrained weights. Refuses weights that do not fit."""
    if not config.train.init:
        return {}
    model = make_task(config).model
    fitted, _ = pretrained_part(model, config.train.init, config.train.download)
    return {} if fitted == model else {"vit_epsilon": fitted.vit_epsilon}


def _inherited_clips(config: ConfigDict) -> lineage.Clips:
    """Gives the clips of `train.init`, and for a comparer those of the shipped net that it scores with."""
    sources = [config.train.init, "compact-v1" if config.model == "comparer" else ""]
    return lineage.inherited_from(filter(None, map(pretrained_folder, filter(None, sources))))
