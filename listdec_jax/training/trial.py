"""Times real steps on the devices at hand, and fits a run's length to a budget of time."""

import itertools
import time
from typing import NamedTuple

import jax

from listdec_jax.output.progress import waiting, warn
from listdec_jax.training.hosts import of_all_hosts
from listdec_jax.training.pace import Pace
from listdec_jax.training.step import State, on_devices
from listdec_jax.training.trainer import Trainer

_TRIAL_SHARE = 0.05  # of a budget
_TRIAL_SECONDS = (3, 60)  # at least, and at most
_LEAST_SHARE_FOR_STEPS = 0.5  # of a budget, however long the start takes


class Timing(NamedTuple):
    """What a trial has measured. Times are in seconds."""

    start: float  # until the first step has ended: the first weights, the first batch, and the compiler
    step: float
    steps: int  # over which `step` and `input_wait` are means
    input_wait: float  # as a share of the time
    validation: float  # on all its batches


class Plan(NamedTuple):
    """What a run's time goes to, in seconds. The run keeps it, so that its length stays when it resumes."""

    fixed_seconds: float  # the start, the trial and the last validation
    step_seconds: float  # with a step's share of the other validations

    def steps(self, minutes: float) -> int:
        """Counts the steps that fit into a budget."""
        seconds = max(60 * minutes - self.fixed_seconds, _LEAST_SHARE_FOR_STEPS * 60 * minutes)
        return max(int(seconds / self.step_seconds), 1)


def plan_by_trial(trainer: Trainer) -> Plan:
    """Measures the pace, in a small part of `train.minutes`. The trial's weights are thrown away.

    So the run that follows is exactly the one that `train.steps` of that length would give.
    """
    settings = trainer.config.train
    budget = 60 * settings.minutes
    least, most = _TRIAL_SECONDS
    began = time.perf_counter()
    timing, _ = time_steps(trainer, min(max(_TRIAL_SHARE * budget, least), most))
    fixed = time.perf_counter() - began + timing.validation
    step = timing.step + timing.validation / settings.checkpoint_every
    plan = Plan(max(of_all_hosts(fixed)), max(of_all_hosts(step)))
    if plan.fixed_seconds > (1 - _LEAST_SHARE_FOR_STEPS) * budget:
        warn(
            f"the start and the last validation take {plan.fixed_seconds:.0f} s, "
            f"so this run will take longer than train.minutes={settings.minutes:g}"
        )
    return plan


def time_steps(trainer: Trainer, seconds: float) -> tuple[Timing, State]:
    """Takes steps from a new state for about this long, and returns their times and the last state.

    They come in rounds, each twice as long as the one before. The last round counts, in which the input is
    warmest.
    """
    began = time.perf_counter()
    stream = Pace(trainer.batches(0), trainer.config.train.batch_size)
    state = on_devices(trainer.new_state(), trainer.config.train.steps)

    def take(count: int) -> float:
        nonlocal state
        start, running = time.perf_counter(), None
        for batch in itertools.islice(stream, count):
            state, metrics = trainer.step(state, batch)
            jax.block_until_ready(running)  # as in the loop, one step runs while the next is prepared
            running = metrics
        jax.block_until_ready(running)
        return time.perf_counter() - start

    take(1)
    start = time.perf_counter() - began
    with waiting("measuring the pace"):
        for steps in (2**power for power in itertools.count(1)):
            stream.reading()
            took = take(steps)
            if max(of_all_hosts(took)) >= seconds / 3:
                break
    input_wait = stream.reading()["pace/input_wait"]

    batch = trainer.held_out[0]
    jax.block_until_ready(trainer.validate(state["params"], batch))  # which compiles it
    before = time.perf_counter()
    jax.block_until_ready(trainer.validate(state["params"], batch))
    validation = len(trainer.held_out) * (time.perf_counter() - before)
    return Timing(start, took / steps, steps, input_wait, validation), state
