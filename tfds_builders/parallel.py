"""Generates a dataset's examples on all cores.

A worker writes the examples of one clip to a *part*, a file of pickles. A stopped build keeps its parts,
and so resumes.
"""

import os
import pickle
import socket
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import joblib
from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.progress import progress
from tfds_builders.simulate import Job

Example = tuple[str, dict[str, Any]]  # a key and its features
Generate = Callable[[Job], Iterator[Example]]

_END_OF_PART = pickle.dumps(None)
_FEWEST_WORKERS = 2  # with one, joblib would stay in this process, whose JAX may hold an accelerator


def generate_in_parallel(
    generate: Generate, jobs: list[Job], parts: epath.Path, title: str
) -> Iterator[Example]:
    """Runs the jobs in worker processes, and then yields all their examples in the order of the jobs.

    `parts` is the folder for the parts, and `title` that of the progress bar.
    """
    workers = max(_FEWEST_WORKERS, min(joblib.cpu_count(), len(jobs)))
    pool = joblib.Parallel(workers, return_as="generator", batch_size=1)
    on_cpu = OnCpu(generate)
    tasks = (joblib.delayed(_write_part)(on_cpu, job, parts / str(i)) for i, job in enumerate(jobs))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped while")  # joblib renews workers that have grown
        written = list(progress(pool(tasks), title, "clip", total=len(jobs)))
    if all(part.stat().length == len(_END_OF_PART) for part in written):
        raise InputError(f"{title}: no clip gives a list; its bitstream may have no picture of that kind")
    for part in written:
        yield from _read_part(part)


class OnCpu:
    """Wraps a generator of examples, so that a worker process leaves the accelerator to the training.

    A TPU admits one process, and JAX reserves most of a GPU's memory in each. Where the wrapper runs
    in the process that made it, as under Beam's local runner, JAX's settings are left as they are.
    """

    def __init__(self, generate: Generate) -> None:
        self._generate = generate
        self._launcher = _this_process()

    def __call__(self, job: Job) -> Iterator[Example]:
        if _this_process() != self._launcher:
            jax.config.update("jax_platforms", "cpu")
        return self._generate(job)


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _write_part(generate: Generate, job: Job, part: epath.Path) -> epath.Path:
    """Writes a job's examples, unless an earlier build has, and returns the file."""
    if not _is_whole(part):
        with files.atomic(part) as partial, partial.open("wb") as file:
            for example in generate(job):
                pickle.dump(example, file)
            file.write(_END_OF_PART)
    return part


def _read_part(part: epath.Path) -> Iterator[Example]:
    with part.open("rb") as file:
        while example := pickle.load(file):
            yield example


def _is_whole(part: epath.Path) -> bool:
    if not part.exists() or part.stat().length < len(_END_OF_PART):
        return False
    with part.open("rb") as file:
        file.seek(-len(_END_OF_PART), os.SEEK_END)
        return file.read() == _END_OF_PART
