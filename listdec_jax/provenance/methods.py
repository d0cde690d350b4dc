"""What a method is: all that its results share, whatever their seed. And what tells two methods apart."""

import collections
import itertools

from listdec_jax.config.defaults import as_text, default_config, described
from listdec_jax.config.schema import MODELS, OPEN_SECTIONS, Role, with_role
from listdec_jax.provenance import code, legacy
from listdec_jax.provenance.evaluation import Results, is_of_own_model
from listdec_jax.storage import files

Method = dict[str, str]  # settings and digests, as text

# Each digest, and the start of the settings that can explain it. It is shown only where they do not.
_DIGESTS = {
    "model code": "model",
    "loss.function code": "loss.function",
    "train.init code": "train.init",
    "scorer code": "eval.scorer",
    "training data": "data.",
    "stages": "train.",
    "training code": "eval.",
}


def method_of(results: Results) -> Method:
    config = described(default_config()) | legacy.known(results["config"])  # earlier releases had fewer keys
    settings = with_role(config, Role.SCORING)
    settings["eval.precision"] = results.get("precision", config["eval.precision"])  # what `auto` came to
    if config["eval.scorer"]:
        return {key: as_text(value) for key, value in settings.items()} | {"scorer code": results["scorer"]}

    # The clips count by their content, and a budget of time gives each seed steps of its own.
    left_out = ["seed", "data.sources", *["train.steps"] * bool(config["train.minutes"])]
    unused = tuple(f"{name}." for name in MODELS if name != config["model"])
    for key, value in with_role(config, Role.WEIGHTS | Role.STAGE).items():
        if key not in left_out and not key.startswith(unused):
            settings[key] = value
    run = results["run"] or {}
    stages = run.get("stages") or []
    for key, digest in run.get("code", {}).items():  # only its end is shown, so both parts must be in that
        settings[f"{key} code"] = files.short_hash(digest) if code.has_source(digest) else digest
    settings["training data"] = files.short_hash(run.get("training_data") or results["scorer"])
    # The last stage's settings are the config's.
    settings["stages"] = files.short_hash(
        [(stage["settings"], later["from_step"]) for stage, later in itertools.pairwise(stages)]
    )
    settings["training code"] = files.short_hash(list(dict.fromkeys(stage.get("code") for stage in stages)))
    return {key: as_text(value) for key, value in settings.items()}


def seed_of(results: Results) -> int | str:
    """Tells the results of one method apart. One seed is one sample, even if it gave other weights."""
    return results["config"]["seed"] if is_of_own_model(results) else results["scorer"]


def differences(methods: list[Method]) -> list[Method]:
    """Keeps of each method's settings those in which it differs from another method that has them."""

    def differs(key: str) -> bool:
        is_open = key.startswith(OPEN_SECTIONS)  # where lacking one is a difference too
        trained = [settings for settings in methods if key in settings or (is_open and "model" in settings)]
        return len({settings.get(key) for settings in trained}) > 1

    def is_explained(digest: str) -> bool:
        """Tells whether all methods with different digests also differ in a setting that says why."""
        by_setting = collections.defaultdict(set)
        for settings in methods:
            behind = tuple(
                value
                for key, value in settings.items()
                if key not in _DIGESTS and key.startswith((_DIGESTS[digest], "eval."))
            )
            by_setting[behind].add(settings.get(digest))
        return all(len(digests) == 1 for digests in by_setting.values())

    keys = {key for settings in methods for key in settings if differs(key)}
    keys -= {digest for digest in _DIGESTS if is_explained(digest)}
    return [
        {
            key: settings[key][-6:] if key in _DIGESTS else settings[key]
            for key in sorted(keys & settings.keys())
            if settings[key] or key != "eval.scorer"
        }
        for settings in methods
    ]
