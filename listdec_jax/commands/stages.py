"""`listdec run`, `build`, `train` and `eval`."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from listdec_jax.config.check import check_config
from listdec_jax.config.load import load_config
from listdec_jax.errors import InputError
from listdec_jax.evaluation.tables import all_tables
from listdec_jax.tables import markdown


def workdir_of(arguments: Namespace) -> str:
    return arguments.workdir or "runs/" + Path(arguments.config).name.replace(".py", "").replace(":", "_")


def _join_hosts(description: str) -> None:
    import jax

    if not description:
        return jax.distributed.initialize()
    match = re.fullmatch(r"(.+:\d+),(\d+),(\d+)", description)
    if not match or int(match[3]) >= int(match[2]):
        raise InputError(
            f"--distributed takes HOST:PORT,COUNT,INDEX with INDEX below COUNT, not {description}"
        )
    jax.distributed.initialize(match[1], int(match[2]), int(match[3]), coordinator_bind_address=match[1])


def run(arguments: Namespace) -> tuple[Any, str]:
    config = load_config(arguments.config, arguments.overrides)
    check_config(config)
    workdir = workdir_of(arguments)

    from listdec_jax.commands import experiment  # slow to import, so a mistyped key is reported first

    if arguments.distributed is not None:
        _join_hosts(arguments.distributed)
    if arguments.command == "build":
        folders = experiment.build(config, workdir)
        return {"datasets": folders}, "\n".join(folders)
    if arguments.command == "train":
        experiment.train(config, workdir)
        return {"model": f"{workdir}/model"}, f"The model is in {workdir}/model"
    stage = experiment.evaluate_workdir if arguments.command == "eval" else experiment.train_and_evaluate
    results = stage(config, workdir)
    tables = [f"{title}\n{markdown(table)}" for title, table in all_tables(results["sets"]).items()]
    return results, "\n\n".join([*tables, f"Wrote {workdir}/results.json and {workdir}/report.html"])
