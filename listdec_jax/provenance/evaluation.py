"""What an evaluation is: one scorer, under its run's settings, on some sets of lists."""

from collections.abc import Collection, Mapping
from importlib import metadata
from typing import Any

from ml_collections import ConfigDict

from listdec_jax.config.defaults import as_text, default_config, described, flatten
from listdec_jax.config.schema import KEYS, Role, key_of, with_role
from listdec_jax.provenance import code, legacy
from listdec_jax.storage import files

Results = dict[str, Any]  # the contents of results.json

# Our code, and the monitor's presets, that can affect the record of a list.
_SCORING_CODE = (
    *(f"{package}/**/*.py" for package in ("scoring", "models", "ops", "monitor", "decoding", "bitstream")),
    *(
        f"evaluation/{name}.py"
        for name in ("lists", "targets", "metrics", "aggregations", "iqa", "benchmark/leads")
    ),
    *(f"data/{name}.py" for name in ("lists", "labels", "images")),
    *(f"video/{name}.py" for name in ("frame", "convert", "windows", "differences", "grid")),
    *(f"weights/{name}.py" for name in ("saved", "architectures", "legacy")),
    "monitor/*.safetensors",
)


def settings_for(
    of_run: Mapping[str, Any], given: ConfigDict, stated: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """Gives the settings under which a run is evaluated, and the given keys that the run's own overrule.

    The test's keys are the caller's. So are those that choose the clips or affect nothing, if the caller has
    `stated` them on a command line, or changed their defaults. All others are the run's.
    """
    defaults, asked = flatten(default_config()), flatten(given)

    def is_the_callers(key: str) -> bool:
        role = key_of(key).role
        if role in (Role.CLIPS, Role.NOTHING):
            return key in stated or asked[key] != defaults[key]
        return role in (Role.TEST, Role.SCORING)

    callers = {key: value for key, value in asked.items() if is_the_callers(key)}
    own = {key: value for key, value in of_run.items() if key_of(key).role not in (Role.TEST, Role.SCORING)}
    as_given = described(given)
    # Where both agree we take the caller's value, whose code the user has named and so may run.
    settings = defaults | {
        key: asked[key] if as_given.get(key, ()) == value else value for key, value in own.items()
    }
    settings |= callers
    overruled = [
        key
        for key in sorted(with_role(as_given | settings, Role.WEIGHTS | Role.STAGE).keys() - callers.keys())
        if as_text(settings.get(key)) != as_text(asked.get(key))
        and not (key == "train.steps" and given.train.minutes)
    ]
    return settings, overruled


def scorer_identity(digest: str, settings: Mapping[str, Any]) -> str:
    """Hashes what decides a scorer's scores: the digest of its weights or code, and the keys of scoring."""
    keys = (name for name, key in KEYS.items() if key.role == Role.SCORING and name != "eval.scorer")
    return files.short_hash([digest, *(settings[name] for name in keys)])


def have_one_scorer(first: Results, second: Results) -> bool:
    """Tells whether two results in one workdir come from the same weights or code, scored in the same way."""
    return first["scorer"] == second["scorer"] or legacy.have_one_scorer(first, second)


def records_identity(judging: Any) -> str:
    """Hashes how lists are judged, and our code for that. A record is reused only under the same hash."""
    return files.short_hash([judging, metadata.version("av"), code.of_ours(_SCORING_CODE)])


def is_of_own_model(results: Results) -> bool:
    """Tells the results of a workdir's model from those of an `eval.scorer`."""
    return bool(results["run"]) and not results["config"]["eval.scorer"]


def is_current(results: Results, run: Mapping[str, Any] | None) -> bool:
    """Tells whether results are of the weights that their workdir now has. `run` is its `run.summary`."""
    if not is_of_own_model(results) or not run:
        return True
    then = results["run"]
    fields = ("steps", "model_step", "weights")
    return all(then[field] == run[field] for field in fields if then.get(field) and run.get(field))


def is_of_test(results: Results, config: ConfigDict) -> bool:
    """Tells whether results are of the test that this config asks for."""
    then = described(default_config()) | legacy.known(results["config"])
    asked = with_role(described(config), Role.TEST | Role.SCORING)
    return all(then.get(key) == value for key, value in asked.items() if key != "data.sources")
