"""The command line as a whole: its start, its output and its errors."""

import json
import os
import subprocess
import sys

import pytest

import listdec_jax as ld
from tests.support import finished, flags


def test_help_loads_neither_jax_nor_tfds(python):
    process = python("-X", "importtime", "-m", "listdec_jax.main", "--help")
    out, imports = process.communicate()
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "rank" in out and "argparse" in loaded and not loaded & {"jax", "tensorflow_datasets"}


def test_the_version_is_told(listdec, capsys):
    with pytest.raises(SystemExit):
        listdec("--version")
    assert capsys.readouterr().out == f"listdec {ld.__version__}\n"


def test_the_whole_job_prints_one_json_document(config, workdir, python):
    config.train.steps = 150
    out = finished(python("-m", "listdec_jax.main", *flags(config), "--workdir", workdir, "--json"))
    assert json.loads(out) == json.loads((workdir / "results.json").read_text())


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--config.train.stepz=3", "unknown config key train.stepz; did you mean train.steps"),
        ("--config.train.steps=many", "train.steps takes a value like"),
        ("--config.train.steps=0", "train.steps must be more than 0"),
        ("--config.cnn.channels=cmyk", "cnn.channels must be one of rgb, y"),
        ("--config.data.sources=nowhere", "nowhere: no such folder"),
        ("--config.data.crop=big", "WIDTHxHEIGHT"),
        ("--config=absent", "no such config file"),
        ("--frobnicate", "unrecognized"),
    ],
)
def test_a_bad_flag_gets_one_line(refused, tmp_path, flag, cause):
    assert cause in refused("--config=quickstart", f"--workdir={tmp_path}/run", flag)
    assert not list(tmp_path.iterdir())


def test_a_reader_that_leaves_early_causes_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "listdec_jax.main", "corpus", "open", "--list"]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert ended.returncode == 0 and "BrokenPipeError" not in ended.stderr


def test_a_bare_key_is_true_and_leaves_the_next_flag_alone():
    from listdec_jax.main import _split_off_overrides

    words = ["--config.eval.sampled", "--workdir=w", "--config.seed", "-1", "--config.dctt"]
    assert _split_off_overrides(words) == (
        {"eval.sampled": "true", "seed": "-1", "dctt": "true"},
        ["--workdir=w"],
    )
