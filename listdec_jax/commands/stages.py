"""`listdec run`, `build`, `train` and `eval`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from listdec_jax.config import check_config, load_config
from listdec_jax.evaluation.tables import all_tables
from listdec_jax.tables import markdown


def run(arguments: Namespace) -> tuple[Any, str]:
    config = load_config(arguments.config, arguments.overrides)
    check_config(config)
    workdir = arguments.workdir or f"runs/{Path(arguments.config).name.replace('.py', '').replace(':', '_')}"

    from listdec_jax.commands import experiment  # slow to import, so a mistyped key is reported first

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
