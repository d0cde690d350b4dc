"""`listdec plan`: compiles a job for an accelerator that is not there, or measures it on one that is."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.config.check import check_config
from listdec_jax.config.load import load_config
from listdec_jax.errors import InputError, check_choice
from listdec_jax.experiment.planning.chips import GIB
from listdec_jax.experiment.planning.targets import TARGETS
from listdec_jax.output.progress import waiting, warn
from listdec_jax.output.tables import markdown

_WITHOUT_A_DEVICE = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",  # or libtpu, if it is installed, could ask a cloud's metadata service
    "JAX_ENABLE_COMPILATION_CACHE": "0",  # a cached program would give no compile time
}


def add_flags(parser: ArgumentParser) -> None:
    flags.add_config(parser)
    way = parser.add_mutually_exclusive_group()
    way.add_argument(
        "--measure", action="store_true", help="run the real steps here; the workdir gets only their datasets"
    )
    way.add_argument(
        "--target", type=str.lower, default="v5e-1", help=f"{', '.join(TARGETS)} (default: v5e-1)"
    )


def run(arguments: Namespace) -> tuple[Any, str]:
    if arguments.measure:
        return _measure(arguments)
    check_choice("--target", arguments.target, TARGETS)
    target = TARGETS[arguments.target]
    if not any(map(importlib.util.find_spec, target.compilers)):
        raise InputError(f'plan needs the {target.extra.upper()} compiler: pip install ".[{target.extra}]"')
    environment = _WITHOUT_A_DEVICE | target.environment()
    # The variables work only if they were set before JAX was imported.
    is_prepared = "jax" not in sys.modules and environment.items() <= os.environ.items()
    report = _plan_here(arguments) if is_prepared else _plan_in_a_new_process(arguments, environment)
    return report, _text(report)


def _measure(arguments: Namespace) -> tuple[Any, str]:
    config = load_config(arguments.config, arguments.overrides)
    check_config(config)
    from listdec_jax.experiment.planning.measure import as_table, measure  # imports JAX

    report = measure(config, flags.workdir_of(arguments))
    return report, markdown(as_table(report))


def _plan_here(arguments: Namespace) -> dict[str, Any]:
    config = load_config(arguments.config, arguments.overrides)
    check_config(config)
    from listdec_jax.experiment.planning.compiler import plan  # imports JAX

    return plan(config, arguments.target)


def _plan_in_a_new_process(arguments: Namespace, environment: dict[str, str]) -> dict[str, Any]:
    """Runs this same command with the `environment`, and returns its JSON document."""
    overrides = [f"--config.{key}={value}" for key, value in arguments.overrides.items()]
    words = ["plan", f"--config={arguments.config}", f"--target={arguments.target}", "--json", *overrides]
    command = [sys.executable, "-m", "listdec_jax.main", *words]
    with waiting(f"compiling for {arguments.target}"):
        child = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    errors = child.stderr
    if child.returncode:
        refusals = re.findall(r"listdec: error: (.*)", errors)
        if not refusals:  # the compiler has failed, and only its whole log says why
            print(errors, file=sys.stderr)
        raise InputError(refusals[-1] if refusals else f"the compiler stopped with status {child.returncode}")
    for warning in re.findall(r"listdec: warning: (.*)", errors):
        warn(warning)
    return json.loads(child.stdout.splitlines()[-1])


def _text(report: dict[str, Any]) -> str:
    """Puts the report into sentences."""

    def size(count: int | None) -> str:
        return "too much" if count is None else f"{count / GIB:.2f} GiB"

    verdict = "fits" if report["fits"] else "does not fit"
    lines = [f"{report['target']}: {verdict} in {size(report['device_bytes'])} a device (compiled, not run)"]
    for name in ("training", "scoring"):
        step = report[name]
        lines.append(
            f"The {name} step needs {size(step['peak_bytes'])}; compiled in {step['compile_seconds']:.0f} s"
        )
    lines.append(f"A checkpoint takes {size(report['checkpoint_bytes'])}")

    estimates = report["estimates"]
    teraflops = estimates["step_flops"] / 1e12
    lines.append(f"A step is {teraflops:.3g} TFLOP, in {report['dtype']} and with remat={report['remat']}")
    training, evaluation = (estimates[f"{stage}_seconds"] / 3600 for stage in ("training", "evaluation"))
    lines.append(
        f"Estimates: training {training:.3g} h, evaluation {evaluation:.3g} h ({estimates['basis']})"
    )
    lines += [f"Warning: {warning}" for warning in estimates["warnings"]]
    return "\n".join(lines)
