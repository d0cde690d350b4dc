"""Generates a dataset's examples on all cores.

A worker writes the examples of one clip to a *part*. A stopped build keeps its parts, and so resumes.
They may come with anyone's workdir, so a part is a ZIP file of plain data, which cannot run code.
"""

import contextlib
import io
import os
import socket
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import jax
import joblib
import msgpack
import numpy as np
from etils import epath

from listdec_jax.errors import InputError
from listdec_jax.output.progress import progress
from listdec_jax.storage import files
from tfds_builders.simulate import Job

Example = tuple[str | int, dict[str, Any]]  # a key and its features
Generate = Callable[[Job], Iterator[Example]]

_FEWEST_WORKERS = 2  # with one, joblib would stay in this process, whose JAX may hold an accelerator


def generate_in_parallel(
    generate: Generate, jobs: list[Job], parts: epath.Path, title: str, why_empty: str
) -> Iterator[Example]:
    """Runs the jobs in worker processes, and then yields all their examples in the order of the jobs.

    `parts` is the folder for the parts, and `title` that of the progress bar. `why_empty` is the likely cause
    if no job gives an example.
    """
    workers = max(_FEWEST_WORKERS, min(joblib.cpu_count(), len(jobs)))
    pool = joblib.Parallel(workers, return_as="generator", batch_size=1)
    on_cpu = OnCpu(generate)
    paths = [parts / f"{number}.zip" for number in range(len(jobs))]
    tasks = (joblib.delayed(_write_part)(on_cpu, job, path) for job, path in zip(jobs, paths))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped while")  # joblib renews workers that have grown
        counts = list(progress(pool(tasks), title, "clip", total=len(jobs)))
    if not any(counts):
        raise InputError(f"{title}: no clip gives a list; {why_empty}")
    for part in paths:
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


def _write_part(generate: Generate, job: Job, part: epath.Path) -> int:
    """Writes a job's examples, unless an earlier build has, and returns their number."""
    # Whatever keeps a part from being read, the remedy is to write it again.
    with contextlib.suppress(Exception):
        return sum(1 for _ in _read_part(part))
    with files.atomic(part) as partial, partial.open("wb") as file, zipfile.ZipFile(file, "w") as archive:
        for number, example in enumerate(generate(job)):
            archive.writestr(str(number), msgpack.packb(example, default=_pack_array))
        return len(archive.namelist())


def _read_part(part: epath.Path) -> Iterator[Example]:
    with part.open("rb") as file, zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            key, features = msgpack.unpackb(archive.read(name), ext_hook=_unpack_array)
            yield key, features


def _pack_array(array: Any) -> msgpack.ExtType:
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return msgpack.ExtType(0, buffer.getvalue())


def _unpack_array(_code: int, data: bytes) -> np.ndarray:
    return np.load(io.BytesIO(data), allow_pickle=False)
