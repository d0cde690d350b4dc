"""A budget of time: the steps that it gives, and the run that follows."""

import json

import numpy as np
import optax
import pytest

import listdec_jax as ld
from listdec_jax.experiment.job import train
from listdec_jax.training import trial
from listdec_jax.training.step import cosine_rate
from tests.support import flags, history


def test_a_plan_by_hand():
    plan = trial.Plan(fixed_seconds=100, step_seconds=0.25)
    assert plan.steps(minutes=10) == (600 - 100) * 4
    assert plan.steps(minutes=2) == 60 * 4  # a long start leaves the steps half of the time
    assert plan.steps(minutes=1e-4) == 1


@pytest.mark.parametrize("steps", [1, 29, 300])
def test_the_cosine_is_optaxs(steps):
    expected = optax.warmup_cosine_decay_schedule(0.02, 2.0, steps // 30, steps)
    counts = np.arange(steps + 2)
    np.testing.assert_allclose(cosine_rate(2.0, steps, counts), expected(counts), atol=1e-6)


def test_a_timed_run_is_the_run_of_its_steps_and_keeps_its_plan(config, tmp_path, monkeypatch, capsys):
    trials, real = [], trial.time_steps

    def at_a_known_pace(trainer, seconds):
        timing, state = real(trainer, 0)
        trials.append(seconds)
        return timing._replace(step=1000.0, validation=1000.0), state

    monkeypatch.setattr(trial, "time_steps", at_a_known_pace)
    # The last validation takes 1,000 s, and a step with half a validation 1,500: there is time for 7.3.
    config.train.update(minutes=200.0, schedule="cosine")
    results = ld.train_and_evaluate(config, timed := tmp_path / "timed")
    said = capsys.readouterr().err
    assert results["run"]["steps"] == 7 and "gives 7 steps" in said and "settings of its run" not in said

    train(config, timed)
    assert history(timed)[-1]["step"] == 7
    config.train.update(minutes=0.0, steps=7)
    train(config, tmp_path / "counted")
    assert history(timed) == history(tmp_path / "counted")

    config.train.minutes = 250.0
    train(config, timed)
    assert history(timed)[-1]["step"] == 9 and len(trials) == 1


def test_plan_measures_the_real_steps_and_trains_nothing(config, listdec, tmp_path, monkeypatch):
    monkeypatch.setattr("listdec_jax.experiment.planning.measure._SECONDS", 0.3)
    status, out, _ = listdec("plan", "--measure", *flags(config), f"--workdir={tmp_path / 'run'}", "--json")
    report = json.loads(out)
    assert status == 0 and not (tmp_path / "run").exists()
    assert (report["dtype"], report["batch_size"], report["devices"]) == ("float32", 16, 1)
    assert report["start_seconds"] > report["step_seconds"] > report["scoring_seconds"] > 0
    assert 0 <= report["input_wait"] < 1 and report["gradient_error"] < 1e-5 and report["peak_bytes"] > 1e8


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_plan_shows_the_rounding_of_bfloat16(config, listdec, tmp_path, monkeypatch):
    monkeypatch.setattr("listdec_jax.experiment.planning.measure._SECONDS", 0.3)
    config.model = "maniqa"
    config.maniqa.update(window=32, width=16, vit_heads=2, vit_mlp=16, taps=(0,), tabs=1, swin_mlp=16)
    config.maniqa.update(dropout=0.0, dtype="bfloat16")
    status, out, _ = listdec("plan", "--measure", *flags(config), f"--workdir={tmp_path}")
    (row,) = (line for line in out.splitlines() if "gradient's error" in line)
    assert status == 0 and "in bfloat16" in out and 0.01 < float(row.split("|")[2].strip(" %")) < 20
