"""The manual's links, and those of its examples that need no download. tests/user_code runs extending.md."""

import collections
import glob
import re
import shlex
from pathlib import Path

import pytest

import listdec_jax as ld
from tests.support import finished

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text()):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), (page.name, link)
            assert not anchor or anchor in anchors(target), (page.name, link)


def test_the_benchmarks_tables_have_the_stored_figures():
    tests = {test["name"]: test["methods"] for test in ld.benchmark().results["tests"]}
    columns = [f"paper, {kind} frames, lists of {length}" for length in (4, 11) for kind in "IP"]
    stored = collections.defaultdict(list)
    for column in (*columns, "survivors", "receiver"):
        for row in tests[column]:
            stored[row["method"]].append(f"{100 * row['accuracy']:.1f}")
    for page, needed in {
        "README.md": {"default", "validation alone"},
        "docs/benchmark.md": stored.keys(),
    }.items():
        shown = {
            name.lower(): re.findall(r"\| (\d+\.\d)\b", cells)
            for name, cells in re.findall(r"(?m)^\| `?([\w -]+)`? (\|.*)", (ROOT / page).read_text())
            if name.lower() in stored
        }
        assert shown.keys() >= needed and shown == {name: stored[name] for name in shown}, page


@pytest.mark.slow
def test_the_readmes_python_prints_what_it_says(listdec, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    transmit = re.search(r"(?m)^listdec (transmit .*)", "".join(blocks("README.md", "sh")))[1]
    assert listdec(*shlex.split(transmit, comments=True))[0] == 0
    (example,) = blocks("README.md", "python")
    exec(example, {})
    assert capsys.readouterr().out.startswith(example.split("# ")[-1].strip())


@pytest.mark.slow
def test_the_python_interfaces_example_chooses_the_intact_stream(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("docs/usage.md", "python")[0], names)
    assert names["choice"].index == names["scores"].argmax() == 1


@pytest.mark.slow
def test_the_walkthrough_runs_on_small_clips(clips, data_dir, python, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    idea = blocks("docs/experiments.md", "python")[0]
    Path("idea.py").write_text(idea.replace("seeds=(0, 1, 2)", "seeds=(0,)"))
    small = {"data.sources": clips, "data.dir": data_dir, "data.train.views": 8, "train.steps": 20}
    overrides = [f"--config.{key}={value}" for key, value in small.items()]
    for command in blocks("docs/experiments.md", "sh")[0].splitlines():
        words = [path for word in shlex.split(command)[1:] for path in sorted(glob.glob(word)) or [word]]
        words += overrides if words[0] == "sweep" else ["--split=sample"]
        finished(python("-m", "listdec_jax.main", *words))
    table = Path("table.tex").read_text()
    assert re.search(r"Gain.*over.*still/mixed", table) and re.search(r"temporal/mixed\S* & 1 & \d", table)
    assert Path("failure.png").exists() and not Path("runs/idea/claims.md").exists()
