"""Comparing runs, and drawing a list."""

import copy
import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.data.lists import Lists
from listdec_jax.experiment.datasets import evaluation_datasets


@pytest.fixture
def made_up(workdir, tmp_path, monkeypatch):
    """Writes the results of a run that got all of the first `right` of ten clips right, and no other list."""
    real = json.loads((workdir / "results.json").read_text())
    monkeypatch.chdir(tmp_path)

    def write(folder, right, lists="same", code="first", **settings):
        results = copy.deepcopy(real)
        results["config"] |= {key.replace("__", "."): value for key, value in settings.items()}
        results["scorer"] = folder
        results["run"]["code"] = {"model": code}
        by_clip = {str(clip): [4 * (clip < right), 4] for clip in range(10)}
        summary = {
            "lists": 40,
            "clips": 10,
            "accuracy": right / 10,
            "s_diff": 10 - right,
            "by_clip": by_clip,
            "identity": lists,
        }
        results["sets"] = {"a": {"description": "a", "lists": {"4": summary}}}
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "results.json").write_text(json.dumps(results))
        return folder

    return write


def test_seeds_are_merged_and_methods_are_tested_against_the_baseline(made_up, listdec, tmp_path):
    plain = [made_up(f"plain_seed{seed}", right, seed=seed) for seed, right in enumerate((2, 4))]
    idea = [made_up(f"idea/{seed}", 10, seed=seed, loss__alpha=0.2, train__log_every=9) for seed in range(3)]
    status, out, _ = listdec("compare", *idea, *plain, idea[0], "--baseline=plain", "-o", "t.csv", "--json")
    (test,) = json.loads(out)["tests"]
    first, second = test["methods"]
    assert [(row["method"], row["seeds"], row["settings"]) for row in (first, second)] == [
        ("idea", 3, {"loss.alpha": "0.2"}),
        ("plain", 2, {"loss.alpha": "0.5"}),
    ]
    assert (second["accuracy"], second["accuracy_deviation"], second["s_diff"]) == pytest.approx(
        (0.3, 0.02**0.5, 7)
    )
    assert (first["gain"], first["p_value"], second["p_value"]) == (
        pytest.approx(0.7),
        pytest.approx(2 / 2**8),
        None,
    )
    assert first["interval"][0] == pytest.approx(
        40 / (40 + 1.96**2), abs=1e-3
    )  # Wilson's, for 40 lists and not 120
    row = next(csv.DictReader((tmp_path / "t.csv").open()))
    assert status == 0 and (float(row["accuracy"]), float(row["loss.alpha"])) == (1, 0.2)


def test_runs_of_other_code_are_not_merged(made_up):
    (test,) = ld.compare([made_up("a", 5), made_up("b", 6, code="second", seed=1)]).results["tests"]
    assert [row["settings"] for row in test["methods"]] == [{"model code": "first"}, {"model code": "second"}]


def test_runs_on_other_lists_are_not_compared(made_up, refused):
    runs = made_up("a", 5), made_up("b", 6, lists="others", dctt=False)
    assert "tested on the same lists" in refused("compare", *runs)
    assert "no such folder" in refused("compare", "c")
    assert "must end in" in refused("compare", "a", "-o", "table.docx")


def test_names_stay_text_in_markdown_and_as_typed_in_a_terminal(made_up, tmp_path):
    comparison = ld.compare({"*a_b* <b>": made_up("a", 5), "c|d": made_up("b", 6, dctt=False)})
    comparison.save(tmp_path / "table.md")
    saved = (tmp_path / "table.md").read_text()
    assert r"| \*a_b\* &lt;b> " in saved and r"| c\|d " in saved and "| *a_b* <b> " in str(comparison)


def test_names_stay_text_in_latex_and_html(made_up, tmp_path):
    comparison = ld.compare({"[a_b] & 5% <b> é 日 $\\": made_up("a", 5), "~^#{": made_up("b", 6, dctt=False)})
    assert "<b>" not in comparison._repr_html_()
    comparison.save("plot.png")
    comparison.save("table.tex")
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0 and b"dctt=False" in (tmp_path / "table.tex").read_bytes(), done.stdout


def test_a_scorer_is_compared_with_a_run_on_equal_lists_of_another_dataset(config, workdir, tmp_path):
    config.eval.scorer = "first"
    config.data.test.update(sets=("intra_qp37",), flips=(0.3, 0.6, 0.9))
    results = ld.train_and_evaluate(config, tmp_path)
    (test,) = ld.compare([workdir, tmp_path / "scorers" / "first"]).results["tests"]
    assert (test["candidates"], test["methods"][1]["method"]) == ("4", "first")
    assert test["methods"][1]["accuracy"] == results["sets"]["intra_qp37"]["lists"]["4"]["accuracy"]


def test_a_list_is_drawn_with_its_frames_pixel_for_pixel(config, workdir, listdec, refused, tmp_path):
    assert listdec("explain", workdir, "--set=intra_qp37", "--list=1", "-o", tmp_path / "list.png")[0] == 0
    drawn = np.asarray(Image.open(tmp_path / "list.png").convert("RGB"))
    frame = ld.to_rgb(evaluation_datasets(config, None)[0].lists("test")[1].frame(0))
    corners = np.argwhere((drawn == frame[0, 0]).all(-1))
    assert any(np.array_equal(drawn[top : top + 144, left : left + 200], frame) for top, left in corners)
    assert "no list 4" in refused("explain", workdir, "--list=4", "-o", tmp_path / "list.png")


def test_a_list_whose_record_or_shard_is_damaged_is_refused(workdir, refused, tmp_path):
    run = shutil.copytree(workdir, tmp_path, dirs_exist_ok=True)  # as deep, so that it finds its dataset
    tested = json.loads((run / "results.json").read_text())["sets"]["intra_qp37"]
    command = "explain", run, "--set=intra_qp37", "--list=1", "-o", tmp_path / "list.png"
    (run / tested["records"] / "1.json").write_text("")
    assert "the record of list 1" in refused(*command)

    dataset = shutil.copytree(workdir / tested["dataset"], tmp_path / "dataset")
    (shard,) = dataset.glob("*-test.array_record*")
    shard.write_bytes(shard.read_bytes()[:1000])
    with pytest.raises(ld.InputError, match=f"{shard.name} is missing or cut short"):
        Lists([str(dataset)], "test")[1]
