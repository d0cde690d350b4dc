"""A TFDS that does not import, as on Colab before we are installed, gets one line that names the remedy."""

import os
import shlex
import tomllib
from pathlib import Path

import pytest

from tests.support import finished

ROOT = Path(__file__).parents[2]
COMMANDS = [f"{name} --config=quickstart" for name in ("run", "build", "train", "eval")]
COMMANDS += ["plan --config=quickstart --target=t4", "sweep --config=sweep_small", "compare run"]
COMMANDS += ["explain run -o out.png", "export -o out", "iqa"]
STATEMENTS = ["ld.train_and_evaluate", "ld.estimate", "ld.compare", "ld.explain", "ld.compare_metrics"]
STATEMENTS += ["ld.SuperPatches", "import tfds_builders"]

TRY_EACH = """
import sys, listdec_jax as ld
from listdec_jax.main import main

sys.stderr = sys.stdout
for statement in sys.argv[1:]:
    try:
        exec(statement)
    except ld.InputError as error:
        print(error)
"""


@pytest.fixture
def broken(python, tmp_path, monkeypatch):
    """Starts Python with a tensorflow-metadata that raises when it is imported, as Colab's does."""
    (tmp_path / "tensorflow_metadata.py").write_text("raise RuntimeError('gencode 6.31.1 runtime 5.29.6')")
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: python(*arguments, PYTHONPATH=f"{tmp_path}{os.pathsep}{ROOT}")


def test_the_command_line_exits_2_with_the_cause_and_a_remedy_that_the_project_declares(broken):
    process = broken("-m", "listdec_jax.main", *COMMANDS[0].split())
    out, err = process.communicate()
    assert (process.returncode, out, err.count("\n")) == (2, "", 1), err
    assert "gencode 6.31.1 runtime 5.29.6" in err
    pip, install, *requirements = shlex.split(err.split("`")[1])
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert (pip, install) == ("pip", "install")
    assert "tensorflow-metadata<1.21" in requirements and set(requirements) <= set(declared)


def test_every_command_and_public_name_that_needs_tfds_gives_that_line(broken):
    doors = [f"assert main({command.split()}) == 2" for command in COMMANDS] + STATEMENTS
    lines = finished(broken("-c", TRY_EACH, *doors)).splitlines()
    assert len(lines) == len(doors) and all("pip install" in line for line in lines), lines


def test_a_notebook_that_imported_tfds_before_it_was_mended_is_told_to_restart(broken):
    cells = """
import importlib, os, tensorflow_datasets, listdec_jax as ld
os.remove("tensorflow_metadata.py")
importlib.invalidate_caches()
try:
    import tfds_builders
except ld.InputError as error:
    print(error)
"""
    assert "restart the session" in finished(broken("-c", cells)).lower()
