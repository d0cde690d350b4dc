"""`listdec plan`."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.config.check import check_config
from listdec_jax.config.load import load_config
from listdec_jax.errors import InputError, check_choice
from listdec_jax.experiment.planning.chips import GIB, TARGETS
from listdec_jax.progress import progress


def add_flags(parser: ArgumentParser) -> None:
    flags.add_config(parser, with_workdir=False)
    parser.add_argument("--target", default="v5e-1", help=f"{', '.join(TARGETS)} (default: v5e-1)")


def run(arguments: Namespace) -> tuple[Any, str]:
    check_choice("--target", arguments.target, TARGETS)
    if not importlib.util.find_spec("libtpu"):
        raise InputError('plan needs the TPU compiler: pip install ".[tpu]"')
    environment = _offline(arguments.target)
    if "jax" in sys.modules or not environment.items() <= os.environ.items():
        report = _in_a_new_process(arguments, environment)
    else:
        check_config(config := load_config(arguments.config, arguments.overrides))
        from listdec_jax.experiment.planning.tpu import plan

        report = plan(config, arguments.target)
    return report, _text(report)


def _offline(target: str) -> dict[str, str]:
    """Without these, set before JAX is imported, libtpu asks a cloud's metadata service who it is."""
    return {
        "TPU_SKIP_MDS_QUERY": "1",
        "JAX_PLATFORMS": "cpu",
        "TPU_ACCELERATOR_TYPE": target.replace("v5e", "v5litepod"),
        "TPU_WORKER_ID": "0",
        "TPU_WORKER_HOSTNAMES": "localhost",
        "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",  # no chip is opened, so it may run beside a training
        "JAX_ENABLE_COMPILATION_CACHE": "0",  # a cached program would give no compile time
    }


def _in_a_new_process(arguments: Namespace, environment: dict[str, str]) -> dict[str, Any]:
    overrides = [f"--config.{key}={value}" for key, value in arguments.overrides.items()]
    words = ["plan", f"--config={arguments.config}", f"--target={arguments.target}", "--json", *overrides]
    command = [sys.executable, "-m", "listdec_jax.main", *words]
    with (
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as log,
        progress(
            None, f"compiling for {arguments.target}", "s", bar_format="{desc}: {elapsed}", leave=False
        ) as bar,
        subprocess.Popen(command, env=os.environ | environment, stdout=out, stderr=log) as child,
    ):
        while child.poll() is None:
            time.sleep(0.5)
            bar.update()
        out.seek(0)
        log.seek(0)
        printed, errors = out.read(), log.read()
    if child.returncode:
        last_words = errors.strip().rpartition("\n")[2].removeprefix("listdec: error: ")
        raise InputError(last_words or f"the compiler stopped with status {child.returncode}")
    return json.loads(printed.splitlines()[-1])


def _text(report: dict[str, Any]) -> str:
    def size(count: int | None) -> str:
        return "too much" if count is None else f"{count / GIB:.2f} GiB"

    estimates, verdict = report["estimates"], "fits" if report["fits"] else "does not fit"
    lines = [f"{report['target']}: {verdict} in {size(report['device_bytes'])} a device (compiled, not run)"]
    for name in ("training", "scoring"):
        step = report[name]
        lines += [
            f"The {name} step needs {size(step['peak_bytes'])}; compiled in {step['compile_seconds']:.0f} s"
        ]
    hours = [estimates[f"{stage}_seconds"] / 3600 for stage in ("training", "evaluation")]
    lines += [
        f"A checkpoint takes {size(report['checkpoint_bytes'])}",
        f"Estimates: training {hours[0]:.3g} h, evaluation {hours[1]:.3g} h ({estimates['basis']})",
    ]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in estimates["warnings"])])
