"""What `--config=maniqa` does before it asks for its training step: its compilations, and its CPU time.

python -m benchmarks.start DATA_DIR [EARLIER]

It starts from a real ViT-B, on the sample clips, whose datasets DATA_DIR keeps. EARLIER is a folder with an
earlier release, from `pip install --no-deps --target`. The first weights of both are compared.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax._src import compiler

import listdec_jax as ld
from listdec_jax.experiment import job
from listdec_jax.training.tasks import Task

SETTINGS = {"train.init": "hf:google/vit-base-patch16-224", "train.download": True, "data.crop": "256x256"}


def count_until_the_step(data: str) -> None:
    """Starts a training with whichever release this process has imported, and exits at its step."""
    found: dict[str, Any] = {"compilations": 0}
    compile_program, initial_params = compiler.compile_or_get_cached, Task.initial_params

    def counted(backend: Any, module: Any, *rest: Any, **options: Any) -> Any:
        (main,) = (op for op in module.body.operations if str(op.attributes["sym_name"]) == '"main"')
        if str(main.attributes["function_type"]).count("ui8") > 6:  # the planes of several frames
            print(json.dumps(found | {"seconds": time.process_time()}), flush=True)
            os._exit(0)
        found["compilations"] += 1
        return compile_program(backend, module, *rest, **options)

    def hashed(task: Task, config: Any) -> Any:
        params = initial_params(task, config)
        leaves = (hashlib.sha256(np.asarray(leaf).tobytes()).digest() for leaf in jax.tree.leaves(params))
        found["weights"] = hashlib.sha256(b"".join(leaves)).hexdigest()
        return params

    with (
        mock.patch.object(compiler, "compile_or_get_cached", counted),
        mock.patch.object(Task, "initial_params", hashed),
    ):
        job.train(ld.load_config("maniqa", SETTINGS | {"data.dir": data}), tempfile.mkdtemp())


def in_a_process(release: str, data: str) -> dict[str, Any]:
    environment = os.environ | {"PYTHONPATH": release, "JAX_ENABLE_COMPILATION_CACHE": "0"}
    return json.loads(subprocess.check_output([sys.executable, __file__, "--child", data], env=environment))


def main(data: str, earlier: str = "") -> None:
    job.build(ld.load_config("maniqa", SETTINGS | {"data.dir": data}), data)
    ours = in_a_process(str(Path(__file__).parents[1]), data)
    print(f"{ours['compilations']} compilations and {ours['seconds']:.0f} CPU seconds before the step's own")
    if earlier:
        theirs = in_a_process(earlier, data)
        same = "the same" if ours["weights"] == theirs["weights"] else "OTHER"
        print(f"earlier: {theirs['compilations']} and {theirs['seconds']:.0f}, with {same} first weights")


if __name__ == "__main__":
    count_until_the_step(sys.argv[2]) if sys.argv[1] == "--child" else main(*sys.argv[1:])
