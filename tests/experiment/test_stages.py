import itertools
import json
import shutil

import pytest

import listdec_jax as ld
from listdec_jax import files
from listdec_jax.config.check import check_config
from listdec_jax.config.load import run_config_file
from listdec_jax.evaluation.comparison import published_tables
from listdec_jax.experiment.datasets import evaluation_datasets
from tests.support import finished, flags


def test_help_loads_neither_jax_nor_tfds(python):
    process = python("-X", "importtime", "-m", "listdec_jax.main", "--help")
    out, imports = process.communicate()
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "rank" in out and "argparse" in loaded and not loaded & {"jax", "tensorflow_datasets"}


def test_the_whole_job_prints_one_json_document(config, workdir, python):
    config.train.steps = 150
    out = finished(python("-m", "listdec_jax.main", *flags(config), "--workdir", workdir, "--json"))
    assert json.loads(out) == json.loads((workdir / "results.json").read_text())


def test_eval_prints_the_table(config, workdir, listdec):
    status, out, _ = listdec("eval", *flags(config), "--workdir", workdir)
    assert status == 0 and "S_diff" in out and out.count("/4; ") >= 4


def test_overrides_take_the_keys_type():
    config = ld.load_config(
        "quickstart", {"dctt": "False", "data.test.sets": "inter_qp22", "loss.alpha": "1"}
    )
    assert (config.dctt, config.data.test.sets, config.loss.alpha) == (False, ("inter_qp22",), 1.0)


def test_every_bundled_config_is_sound(request):
    paths = [path for path in (request.config.rootpath / "configs").glob("*.py") if "sweep" not in path.stem]
    assert paths
    for path in paths:
        check_config(ld.load_config(path.stem))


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


def test_a_mistyped_key_in_a_config_file(refused, tmp_path):
    (tmp_path / "c.py").write_text(
        "import listdec_jax\ndef get_config():\n listdec_jax.default_config().train.stepz = 1"
    )
    assert "stepz" in refused(f"--config={tmp_path}/c.py")


@pytest.mark.parametrize(("name", "cause"), [("x_16x16.yuv", "truncated"), ("x.mp4", "not a readable video")])
def test_a_bad_clip_leaves_no_dataset(refused, clips, tmp_path, name, cause):
    sources = shutil.copytree(clips, tmp_path / "clips")
    (sources / "test" / name).write_bytes(b"x" * 500)
    line = refused("--config=quickstart", f"--config.data.sources={sources}", f"--workdir={tmp_path}/run")
    assert name in line and cause in line and not (tmp_path / "run").exists()
    skipping = ld.load_config("quickstart", {"data.sources": str(sources), "data.skip": name})
    without = ld.load_config("quickstart", {"data.sources": str(clips)})
    assert f"--config.data.skip=test/{name}" in line
    assert len({evaluation_datasets(config, tmp_path)[0].fingerprint for config in (skipping, without)}) == 1


def test_a_clip_cut_short_leaves_no_dataset(refused, clips, tmp_path):
    sources = shutil.copytree(clips, tmp_path / "clips")
    (sources / "train" / "x.y4m").write_bytes((sources / "train" / "a.y4m").read_bytes()[:-9])
    line = refused(
        "build", "--config=quickstart", f"--config.data.sources={sources}", f"--workdir={tmp_path}/run"
    )
    assert "x.y4m: truncated" in line and not list(tmp_path.rglob("*array_record*"))


def test_an_empty_folder(refused, tmp_path):
    assert "holds no video" in refused("--config=quickstart", f"--config.data.sources={tmp_path}")


def test_a_batch_that_the_devices_do_not_divide(python, tmp_path):
    arguments = "--config=quickstart", "--config.train.batch_size=6", f"--workdir={tmp_path}"
    process = python("-m", "listdec_jax.main", *arguments, devices=4)
    assert (
        process.communicate()[1] == "listdec: error: train.batch_size 6 cannot be divided among 4 devices\n"
    )
    assert process.returncode == 2 and not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path):
    files.write(tmp_path / "a", "old")
    with pytest.raises(OSError), files.atomic(tmp_path / "a") as partial:
        partial.write_text("half")
        raise OSError("No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


SWEEP = """
import listdec_jax as ld, tests.support
def get_config():
    base = tests.support.tiny_config({!r}, {!r})
    methods = dict(first={{}}, cnn_dctt_rcpl={{}}, mine={{"eval.scorer": lambda rgb: rgb.std()}})
    return ld.Sweep(base, methods, seeds=(0, 1), sets=("inter_qp37",), flips=("paper",), one_model=True)
"""


@pytest.mark.slow
def test_a_sweep_puts_its_runs_beside_the_published_rows_and_resumes(config, listdec, tmp_path):
    (tmp_path / "s.py").write_text(SWEEP.format(config.data.sources, config.data.dir))
    command = "sweep", f"--config={tmp_path}/s.py", f"--workdir={tmp_path}", "--json"
    tables = json.loads(listdec(*command)[1])
    rows = {row[0]: row[1:] for row in tables["Zhang 2024, Table 3: methods, inter"]}
    assert len(tables) == 18 and rows["NIQE"] == ["17.9", "", "7.74", "", "not run"]
    assert rows["mine"][0] == "" and rows["mine"][-1] == "4 x 1"
    assert (rows["CNN_DCTT_RCPL"][0], rows["CNN_DCTT_RCPL"][-1], rows["First decodable"][-1]) == (
        "92.9",
        "4 x 2",
        "4 x 1",
    )

    config.data.test.sets = ("inter_qp37",)
    alone = [ld.train_and_evaluate(config, tmp_path / "cnn_dctt_rcpl" / "both_seed0")]
    assert f"{alone[0]['sets']['inter_qp37']['lists']['4']['s_diff']:.2f}" in rows["CNN_DCTT_RCPL"][3]
    records = {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/evaluation/**/*.json")}
    assert json.loads(listdec(*command)[1]) == tables and all(
        p.stat().st_mtime_ns == t for p, t in records.items()
    )
    assert len(list((tmp_path / "tables").iterdir())) == 36


def test_the_paper_scale_sweep_covers_every_row_that_has_a_method():
    sweep = run_config_file("sweep_paper:converted")
    for row in itertools.chain(*published_tables().values()):
        runs = list(sweep.runs(row))
        assert len(runs) == bool(row["method"])
        for run in runs:
            check_config(run.config)


def test_a_sweep_of_short_lists_leaves_the_rows_of_longer_ones():
    sweep, rows = run_config_file("sweep_ablation"), itertools.chain(*published_tables().values())
    assert {row["candidates"] for row in rows if list(sweep.runs(row))} == {"4"}
