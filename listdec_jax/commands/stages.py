"""`listdec run` does the main job; `build`, `train` and `eval` each do one of its stages."""

import ipaddress
import re
from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.compilation.steps import set_options_for_the_process
from listdec_jax.config.check import check_config
from listdec_jax.config.load import load_config
from listdec_jax.errors import InputError
from listdec_jax.output.tables import for_terminal
from listdec_jax.storage import files


def add_flags(parser: ArgumentParser) -> None:
    is_eval = parser.prog.endswith(" eval")
    flags.add_config(parser, required=not is_eval)
    flags.add_loading(parser)
    parser.add_argument(
        "--distributed",
        nargs="?",
        const="",
        metavar="HOST:PORT,COUNT,INDEX",
        help="be one of several hosts; the value is not needed on a TPU pod or under Slurm",
    )


def run(arguments: Namespace) -> tuple[Any, str]:
    """Does the stage that the command names. Its result is the datasets, the model, or the evaluation."""
    if arguments.config is None and not arguments.workdir:
        raise InputError("eval needs --workdir, or the --config after which the workdir is named")
    overrides = arguments.overrides | ({"train.download": True} if arguments.download else {})
    config: Any = None
    if arguments.config is not None:
        config = load_config(arguments.config, overrides)
        check_config(config)
    workdir = flags.workdir_of(arguments)

    # Slow to import, so a mistyped key is reported first.
    from listdec_jax.evaluation.tables import all_tables, seen_clips_warning, subject_of
    from listdec_jax.experiment import job

    if arguments.distributed is not None:
        _join_hosts(arguments.distributed)
    if arguments.command == "build":
        folders = job.build(config, workdir)
        return {"datasets": folders}, "\n".join(folders)
    if arguments.command == "train":
        job.train(config, workdir)
        return {"model": f"{workdir}/model"}, f"The model is in {workdir}/model"

    if arguments.command == "eval":
        _check_subject(config, workdir, overrides)
        results = job.evaluate_workdir(config, workdir, overrides, arguments.network, arguments.trust)
    else:
        results = job.train_and_evaluate(config, workdir, network=arguments.network, trust=arguments.trust)
    tables = [f"{title}\n{for_terminal(table)}" for title, table in all_tables(results["sets"]).items()]
    written = f"Wrote results.json, report.html and lists.csv to {workdir}/results/{results['name']}"
    return results, "\n\n".join(
        filter(None, [subject_of(results), *tables, seen_clips_warning(results), written])
    )


def _check_subject(config: Any, workdir: str, overrides: dict[str, Any]) -> None:
    """Refuses to test the default scorer in a run's place, only because the protocol's config has it."""
    is_implied = config and config.eval.scorer == "default" and "eval.scorer" not in overrides
    if is_implied and (files.resolve(workdir) / "model" / "model.json").exists():
        raise InputError(
            f"which is to be tested, the model in {workdir} or the config's scorer? For that model, add "
            '--config.eval.scorer=""; for the shipped one, --config.eval.scorer=default'
        )


def _join_hosts(description: str) -> None:
    """Connects this process to the other hosts. Without a description, JAX finds them by itself."""
    import jax

    set_options_for_the_process()
    if not description:
        jax.distributed.initialize()
        return
    match = re.fullmatch(r"(?P<coordinator>.+:\d+),(?P<count>\d+),(?P<index>\d+)", description)
    if not match or int(match["index"]) >= int(match["count"]):
        raise InputError(
            f"--distributed takes HOST:PORT,COUNT,INDEX with INDEX below COUNT, not {description}"
        )
    jax.distributed.initialize(
        match["coordinator"],
        int(match["count"]),
        int(match["index"]),
        coordinator_bind_address=_bind_address(match["coordinator"]),
    )


def _bind_address(coordinator: str) -> str | None:
    """Returns the address on which the coordinator listens; None stands for all interfaces.

    It must not listen on its own host name, which many systems resolve to a loopback address that no
    other host can reach. Only a coordinator that the user puts on loopback stays there.
    """
    host = coordinator.rpartition(":")[0].strip("[]")
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = host == "localhost"
    return coordinator if is_loopback else None
