"""The fixed benchmark: its manifest, its stored rows, and the command on the sample clips."""

import collections
import csv
import json
import os

import numpy as np
import pytest
from PIL import Image
from scipy import stats

import listdec_jax as ld
from listdec_jax.corpora import manifest
from listdec_jax.corpora.catalogue import corpus_clips
from listdec_jax.evaluation.benchmark.leads import leads_of, stored_scores
from listdec_jax.evaluation.metrics import gain_interval
from listdec_jax.experiment.benchmark import Contestant, Track
from listdec_jax.scoring.load import scorer_digest
from listdec_jax.storage import files
from listdec_jax.weights.shipped import SHIPPED
from tests.support import finished, tiny_config

CONFIGS = [manifest.config_name(track, split) for split in manifest.SOURCES for track in manifest.TRACKS]
METRICS = """
import pathlib, numpy as np

def smooth(rgb):
    with pathlib.Path(__file__).with_name("calls").open("a") as calls:
        calls.write(".")
    return -float(np.abs(np.diff(rgb.astype(int), axis=1)).sum())

def constant(rgb):
    return 1.0
"""
# Reads the dataset as another tool would, and prints how often `smooth` prefers the intact frame.
BY_HAND = """
import sys, tensorflow_datasets as tfds, tfds_builders, listdec_jax as ld, mine
right = []
name = "listdec_benchmark/survivors_sample:1.0.0"
for example in tfds.data_source(name, split="test", data_dir=sys.argv[1]):
    intact = ld.Frame(*(example["intact"][name][..., 0] for name in "yuv"))
    wrong = ld.Frame(*(example["candidates"][name][0][..., 0] for name in "yuv"))
    stream = example["stream_before"] + example["candidates"]["packet"][0] + example["stream_after"]
    assert wrong != intact and wrong in [ld.decode_frame(stream, index) for index in range(4)]
    right.append(mine.smooth(ld.to_rgb(intact)) > mine.smooth(ld.to_rgb(wrong)))
print(sum(right) / len(right))
"""


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def cached(cache, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))


def rows_of(results, name):
    (test,) = [test for test in results["tests"] if test["name"] == name]
    return {row["method"]: row for row in test["methods"]}


def test_the_manifest_is_that_of_version_1():
    tables = [(manifest.FOLDER / f"{name}.csv").read_text() for name in CONFIGS]
    assert (manifest.VERSION, files.short_hash(tables)) == (1, "91e86653c630")
    assert [manifest.as_csv(manifest.entries(name)) for name in CONFIGS] == tables


@pytest.mark.parametrize("split", ["test", "validation"])
def test_the_tracks_hold_what_the_manual_says(split):
    clips = {clip.name for clip in corpus_clips("open") if clip.split == split}
    paper, survivors, receiver = (
        manifest.entries(manifest.config_name(track, split)) for track in manifest.TRACKS
    )
    assert len(paper) == 8 * len(clips) and {entry.stream.clip for entry in receiver} <= clips
    kinds = collections.Counter((entry.stream.clip, entry.stream.codec, entry.intra) for entry in survivors)
    assert (
        {clip for clip, *_ in kinds} == clips and len(kinds) == 4 * len(clips) and max(kinds.values()) == 40
    )
    assert len(survivors) > 150 * len(clips) and {entry.stream.qp for entry in survivors} == set(
        range(27, 38)
    )
    for entry in survivors + receiver:
        assert len(entry.passed) == 1 + len(entry.flips) > 1 and np.isfinite(entry.psnr).all()


def test_the_stored_rows_repeat_the_figures_of_the_papers_protocol(listdec, cached, cache):
    status, out, _ = listdec("benchmark", "--json")
    results = json.loads(out)
    assert (status, results["version"]) == (0, 1)
    cells = [
        rows_of(results, f"paper, {kind} frames, lists of {length}") for length in (4, 11) for kind in "IP"
    ]
    right = {name: [round(112 * cell[name]["accuracy"]) for cell in cells] for name in cells[0]}
    # As `listdec --config=paper_protocol` of release 0.4.0 counted them.
    assert right["default"] == [112, 110, 108, 104] and right["paper-cnn"] == [104, 102, 93, 86]
    assert right["chance"][:2] == [28, 28] and right["validation alone"][2:] == [105, 110]

    survivors = rows_of(results, "survivors")
    assert survivors["chance"]["accuracy"] == survivors["validation alone"]["accuracy"] == 0.5
    low, high = survivors["compact-v1"]["gain_interval"]
    assert high < 0 and high - low < 0.04
    costs = [np.mean([0, *entry.cost]) for entry in manifest.entries("receiver")]
    assert rows_of(results, "receiver")["chance"]["cost"] == pytest.approx(np.mean(costs))


@pytest.mark.parametrize("name", SHIPPED)
def test_every_table_has_the_row_of_the_weights_that_are_shipped(name):
    for config in CONFIGS:
        if name.startswith("maniqa") and config.endswith("validation"):
            continue  # the manual says that they are too slow
        scores = stored_scores(config)[name]
        assert scores["scorer"] == files.short_hash([scorer_digest(name), "float32"])
        assert len(scores["leads"]) == len(manifest.entries(config))


def test_the_tables_are_written_in_every_format(listdec, tmp_path):
    outputs = [tmp_path / f"table.{ending}" for ending in ("md", "csv", "tex", "png")]
    status, out, _ = listdec("benchmark", "--split=sample", *(f"-o{path}" for path in outputs))
    assert status == 0 and "Damaged packets that gave such a list" in out
    assert "| validation alone |" in outputs[0].read_text() and Image.open(outputs[3]).width
    rows = list(csv.DictReader(outputs[1].read_text().splitlines()))
    assert {row["method"] for row in rows} >= {"chance", *SHIPPED}
    assert float(rows[0]["gain_low"]) < float(rows[0]["gain"]) < min(0, float(rows[0]["gain_high"]))
    latex = outputs[2].read_text()
    labels = [line.partition("\\label")[2] for line in latex.splitlines() if line.startswith("\\caption")]
    assert len(set(labels)) == len(labels) == latex.count("\\begin{table}") == 10


@pytest.mark.slow
def test_a_function_gets_what_another_tool_counts_and_is_not_run_twice(python, cache, tmp_path):
    (tmp_path / "mine.py").write_text(METRICS)
    scorers = [f"{tmp_path}/mine.py:{name}" for name in ("smooth", "constant")]
    command = (
        "-m",
        "listdec_jax.main",
        "benchmark",
        *scorers,
        "--split=sample",
        "--tracks=survivors",
        "--json",
    )
    first = finished(python(*command, XDG_CACHE_HOME=cache))
    calls = len((tmp_path / "calls").read_text())
    assert finished(python(*command, XDG_CACHE_HOME=cache)) == first
    assert len((tmp_path / "calls").read_text()) - calls == 4 < calls  # the sample that names its scores

    smooth, constant = map(rows_of(json.loads(first), "survivors").get, scorers)
    (tmp_path / "by_hand.py").write_text(BY_HAND)
    by_hand = finished(python(tmp_path / "by_hand.py", cache / "listdec_jax" / "benchmark"))
    assert smooth["accuracy"] == float(by_hand) and constant["accuracy"] == 0
    assert (smooth["saw_clips"], smooth["sees_previous"]) == ("unknown", False)


def test_seeds_are_merged_and_a_run_that_saw_the_clips_is_marked(cached, clips, data_dir, tmp_path):
    for seed in (0, 1):
        config = tiny_config(clips, data_dir)
        config.seed = seed
        ld.train_and_evaluate(config, tmp_path / f"mine_seed{seed}")
    results = ld.benchmark(
        [tmp_path / "mine_seed0", tmp_path / "mine_seed1"], "survivors", "sample", baseline="mine"
    )
    row = rows_of(results.results, "survivors")["mine"]
    assert (row["seeds"], row["gain"], row["accuracy"]) == (2, None, np.mean(row["accuracies"]))
    assert row["groups"]["HEVC"]["accuracy"] + row["groups"]["H.264"]["accuracy"] == pytest.approx(
        2 * row["accuracy"]
    )
    assert rows_of(results.results, "survivors")["default"]["saw_clips"] == "YES, 1"


def test_explain_draws_a_failure_with_faint_damage_amplified(cached):
    stored = stored_scores("survivors_sample")["compact-v1"]["leads"]
    figure = ld.explain("compact-v1", track="survivors", split="sample")
    assert figure._repr_png_().startswith(b"\x89PNG")  # which a notebook shows
    first_failure = next(number for number, ((lead,),) in stored.items() if lead >= 0)
    assert f"list {first_failure}:" in figure.texts[0].get_text() and "WRONG" in figure.texts[0].get_text()

    entries = manifest.entries("survivors_sample")
    faintest = max((n for n, entry in enumerate(entries) if not entry.intra), key=lambda n: entries[n].psnr)
    axes = ld.explain("first", index=faintest, track="survivors", split="sample").axes
    assert axes[1].get_title("left") == "the previous frame"
    assert np.abs(axes[4].images[0].get_array().astype(int) - 128).max() > 100


def test_without_some_clips_it_is_not_the_benchmark():
    results = ld.benchmark(tracks="survivors", skip=["akiyo"])
    assert results.results["version"] is None and str(results).startswith("NOT benchmark 1")
    assert "from 27 test clips" in str(results)


@pytest.mark.slow
def test_another_encoders_lists_are_left_out_and_lose_the_version(python, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import listdec_jax.video.encode as other\nother._X264_DEFAULTS += ':trellis=0:subme=1'\n"
    )
    path = f"{os.path.dirname(ld.__path__[0])}{os.pathsep}{tmp_path}"
    command = "-m", "listdec_jax.main", "benchmark", "first", "--split=sample", "--tracks=survivors", "--json"
    for _ in ("built", "reused"):
        out, err = python(*command, XDG_CACHE_HOME=tmp_path, PYTHONPATH=path).communicate()
        assert json.loads(out)["version"] is None and "gives other bytes" in err
        assert 32 <= rows_of(json.loads(out), "survivors")["default"]["lists"] < 64


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_a_sample_of_the_stored_scores_is_what_the_scorer_gives(cached, name):
    try:
        scorer = Contestant(name, download=True).scorer
    except ld.InputError as error:
        pytest.skip(f"needs its backbone: {error}")
    for track in (Track(track_name, "sample") for track_name in manifest.TRACKS):
        assert track.numbers == track.listed
        for number in track.numbers[:: len(track.numbers) // 3]:
            stored = stored_scores(track.config)[name]["leads"][str(number)]
            for ours, theirs in zip(leads_of(track.name, track.lists[number], scorer), stored, strict=True):
                assert ours == pytest.approx(theirs, rel=0.01, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--tracks=survivor"], "the track"),
        (["--tracks="], "at least one track"),
        (["--skip=akio"], "akiyo"),
        (["first", "--baseline=defualt"], "default"),
        (["missing"], "neither a trained workdir"),
        (["first", "-o", "table.txt"], "must end in"),
    ],
)
def test_bad_input_is_refused_before_any_build(refused, monkeypatch, tmp_path, arguments, cause):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cause in refused("benchmark", *arguments) and not list(tmp_path.rglob("benchmark"))


def test_two_functions_cannot_pass_for_seeds():
    with pytest.raises(ld.InputError, match="only workdirs can share a name"):
        ld.benchmark({"mine": [lambda rgb: rgb.min(), lambda rgb: rgb.max()]})


def test_a_metric_that_changes_only_on_p_frames_is_scored_again(cached, tmp_path):
    def temporal(rgb, previous):
        return (
            0
            if previous is None
            else int((tmp_path / "sign").read_text()) * np.abs(rgb - 1.0 * previous).mean()
        )

    accuracies = []
    for sign in ("1", "-1"):
        (tmp_path / "sign").write_text(sign)
        row = rows_of(ld.benchmark({"mine": temporal}, "survivors", "sample").results, "survivors")["mine"]
        accuracies.append(row["groups"]["P frames"]["accuracy"])
    assert accuracies[0] != accuracies[1] and sum(accuracies) == 1


def test_with_clips_of_one_size_a_gains_interval_is_students():
    ours, theirs = np.random.default_rng(0).binomial(1000, [[0.7], [0.6]], (2, 12))
    counts = [{clip: (right, 1000) for clip, right in enumerate(method)} for method in (ours, theirs)]
    ends, _ = gain_interval(*counts)
    assert ends == pytest.approx(stats.ttest_rel(ours / 1000, theirs / 1000).confidence_interval(), abs=1e-5)
    assert gain_interval({"a": (3, 4)}, {"a": (1, 4)}) is None


def test_a_gains_interval_covers_the_truth_and_shows_the_gain_that_it_promises():
    rng = np.random.default_rng(1)

    def trial(gain):
        lists = rng.integers(80, 160, 28)
        chances = 0.7 + rng.normal(0, 0.03, (2, 28)) + [[gain], [0]]
        return gain_interval(*(dict(enumerate(zip(rng.binomial(lists, p), lists))) for p in chances))

    promised = np.median([trial(0)[1] for _ in range(100)])
    lows, highs = np.transpose([trial(promised)[0] for _ in range(600)])
    assert np.mean((lows < promised) & (promised < highs)) == pytest.approx(0.95, abs=0.025)
    assert np.mean(lows > 0) == pytest.approx(0.8, abs=0.05)
