"""Makes the config under which a workdir is evaluated, from what it has stored and what the caller gives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from etils import epath
from ml_collections import ConfigDict

from listdec_jax import user_code
from listdec_jax.config.defaults import as_text, described
from listdec_jax.config.load import from_settings, override, parse_also
from listdec_jax.config.schema import key_of
from listdec_jax.errors import InputError
from listdec_jax.experiment import legacy
from listdec_jax.output.progress import warn
from listdec_jax.provenance.evaluation import settings_for
from listdec_jax.provenance.legacy import known
from listdec_jax.provenance.run import Record
from listdec_jax.storage import files
from listdec_jax.training.workdir.run_record import read_record
from tfds_builders.sources import is_users_folder


def stored_config(workdir: epath.Path, overrides: Mapping[str, Any], trust: bool) -> ConfigDict:
    """Makes the config of a workdir that has a run, or else that of its last evaluation, and changes it."""
    record = read_record(workdir) or {}
    last_tested = (files.read_json(workdir / "results.json") or {}).get("config")
    if "config" not in record and not last_tested:
        raise InputError(f"{workdir}: holds no run whose settings are known; give them with --config")
    config = from_settings(_stored_settings(workdir, record, last_tested, trust))
    override(config, overrides)
    return config


def with_own_settings(
    config: ConfigDict, workdir: epath.Path, stated: Mapping[str, Any], trust: bool
) -> ConfigDict:
    """Gives a config the run's settings in place of all but the test's, and warns of any that differ."""
    record = read_record(workdir)
    if not record:
        return config
    of_run = _stored_settings(workdir, record, described(config), trust)
    settings, overruled = settings_for(of_run, config, stated)
    if overruled:
        listed = ", ".join(f"{key}={as_text(settings.get(key))}" for key in overruled)
        warn(f"{workdir} is evaluated with the settings of its run, and not those given: {listed}")
    return from_settings(settings)


def _stored_settings(workdir: epath.Path, record: Record, fallback: Any, trust: bool) -> dict[str, Any]:
    """Returns every key as the run had it. What an earlier release did not record comes from `fallback`."""
    settings = known(record.get("config") or legacy.run_settings(workdir, record, fallback))
    settings.pop("data.beam", None)  # Beam's flags can name modules for it to import, and change no dataset
    started_in = workdir / record.get("started_in", "")
    if "started_in" in record:
        for key in filter(lambda key: is_users_folder(settings[key]), ("data.sources", "data.dir")):
            settings[key] = _as_seen_from_here(settings[key], started_in)
    for key, value in settings.items():
        if key_of(key).code:
            value = parse_also(value, key) if key.endswith(".also") and value else value
            how_to_name = f"with --config or --config.{key}"
            settings[key] = user_code.from_a_file(value, trust, f"{workdir}: its {key}", how_to_name)
    return settings


def _as_seen_from_here(path: str, started_in: epath.Path) -> str:
    """Makes a relative path of the run lead to the same folder from the current one."""
    if files.is_remote(path) or files.is_remote(started_in):
        return path
    there = Path(started_in, path).resolve()
    return str(there) if there.exists() and there != Path(path).resolve() else path
