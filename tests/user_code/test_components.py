"""A user's own models, losses, damage and metrics, as docs/extending.md describes them."""

import functools
import json
import re
import shlex
import shutil
from pathlib import Path

import flax.linen as nn
import jax
import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.experiment.datasets import evaluation_datasets
from listdec_jax.experiment.job import train
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shipped import SHIPPED
from tests.support import flipped, stream_of, write_y4m

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text()


class Normalised(nn.Module):
    hidden: int = 4

    @nn.compact
    def __call__(self, rgb, train):
        x = nn.BatchNorm(use_running_average=not train, momentum=0.0)(rgb.mean((1, 2)))
        return nn.Dense(1)(nn.Dropout(0.1, deterministic=not train)(nn.Dense(self.hidden)(x)))


class Unpooled(nn.Module):
    @nn.compact
    def __call__(self, rgb):
        return nn.Dense(1)(rgb)


@pytest.mark.slow
def test_the_pages_examples_run_as_written(listdec, refused, frames, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("\n\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.S)))
    Image.fromarray(ld.to_rgb(frames[0])).save("b.png")
    Image.fromarray(np.random.default_rng(0).integers(256, size=(144, 176, 3), dtype=np.uint8)).save("a.png")
    printed = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).splitlines():
        status, printed[line], errors = listdec(*shlex.split(line)[1:])
        assert status == 0, (line, errors)
    *_, ranked, evaluated, compared = printed.values()
    assert "best: b.png" in ranked and "S_diff" in evaluated
    assert all(f"| {name} " in compared for name in ("mine.py:smoothness", "niqe", "paper-cnn", "default"))
    assert "--trust" in refused("rank", "a.png", "b.png", "--model=tiny")
    assert listdec("rank", "a.png", "b.png", "--model=tiny", "--trust")[1] == list(printed.values())[1]


def test_a_metric_may_return_a_pytorch_tensor():
    torch = pytest.importorskip("torch", reason="needs PyTorch")
    weight = torch.tensor(2.0, requires_grad=True)
    scorer = ld.load_scorer(lambda rgb: weight * torch.from_numpy(rgb).float().mean())
    assert scorer.score([np.full((16, 16, 3), 3, np.uint8)]).tolist() == [6]


def test_the_page_names_what_exists():
    for module, name in re.findall(r"`(listdec_jax\.[\w.]+)\.(\w+)\(", PAGE):
        assert callable(getattr(__import__(module, fromlist=[name]), name))


def test_a_class_and_a_loss_from_a_notebook_train_resume_and_load(config, frames, tmp_path):
    config.model, config.loss.function = Normalised, lambda score, level: (score - level) ** 2
    config.model_options.update(hidden=3, window=32)
    config.loss.options.level, config.train.learning_rate = 5.0, 0.1
    for config.train.steps in (10, 40):
        train(config, tmp_path)
    assert ld.load_scorer(tmp_path, network=Normalised).score(frames[:1])[0] == pytest.approx(5, abs=1)
    variables = load_model(tmp_path / "model", network=Normalised)[1]["variables"]
    assert variables["params"]["Dense_1"]["kernel"].shape == (3, 3)
    assert 0.1 < variables["batch_stats"]["BatchNorm_0"]["mean"].min() < 1
    config.loss.options.level = 4.0
    with pytest.raises(ld.InputError, match=r"loss\.options\.level = 5\.0, not 4\.0"):
        train(config, tmp_path)


def test_a_saved_model_runs_no_code_unasked(tmp_path):
    shutil.copytree(SHIPPED["paper-cnn"], tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    (tmp_path / "net.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    description = json.loads((tmp_path / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(description | {"architecture": f"{tmp_path}/net.py:Net"}))
    with pytest.raises(ld.InputError, match="--trust"):
        ld.load_scorer(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": "cnm"}, "model must be one of cnn, maniqa, compact, comparer, referee, or FILE.py:NAME"),
        ({"model": "absent.py:Net"}, "absent.py: no such file"),
        ({"model": "flax.linen:Denze"}, "defines no Denze; did you mean Dense"),
        ({"model": len}, "must be a class of flax.linen.Module"),
        ({"model": Unpooled}, r"one score a window.*it gave \(1, 64, 64, 1\)"),
        ({"model": Normalised, "model_options.hiden": "3"}, "no option hiden; did you mean hidden"),
        ({"model_options.hidden": "3"}, "cnn has its keys in cnn"),
        (
            {"loss.function": lambda scores: scores},
            "needs scores, which is neither an option nor one of score",
        ),
        ({"loss.function": lambda score: score[:, None] * score}, r"one loss for each pair.*\(3, 3\)"),
        ({"loss.options.margn": "1"}, "no option margn"),
        ({"data.train.flips": lambda packet: list(packet)}, "must give bytes"),
        ({"data.train.flips": lambda packet: 1 / 0}, "failed: ZeroDivisionError"),
    ],
)
def test_a_fault_is_named_before_anything_is_built(tmp_path, changes, cause):
    with pytest.raises(ld.InputError, match=cause):
        train(ld.load_config("quickstart", changes), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_users_damage_is_what_the_dataset_holds(config):
    def cut_short(packet, share):
        return packet[: int(share * len(packet))]

    config.data.test.update(sets=("intra_qp37",), candidates=1, flips=functools.partial(cut_short, share=0.5))
    (dataset,) = evaluation_datasets(config, None)
    example = dataset.lists("test")[0].example
    assert example["candidates"]["packet"][0] == cut_short(example["intact"]["packet"], 0.5)
    assert example["candidates"]["position"][0] == pytest.approx(0.5, abs=0.01)
    config.data.test.flips = functools.partial(cut_short, share=0.6)
    assert evaluation_datasets(config, None)[0].fingerprint != dataset.fingerprint


def test_a_function_is_a_scorer(pictures):
    streams = [stream_of([flipped(pictures[0], 0.3)]), stream_of(pictures[:1])]
    intact = ld.to_rgb(ld.decode_frame(streams[1], 0))
    choice = ld.select(streams, 0, lambda rgb: jax.numpy.mean(rgb == intact), validate=False)
    assert choice.index == 1 and choice.scores[1] == 1
    for function, cause in [
        (lambda rgb: rgb[0, 0], r"shape \(3,\)"),
        (lambda rgb: np.nan, "not nan"),
        (lambda rgb: None, "None"),
    ]:
        with pytest.raises(ld.InputError, match=cause):
            ld.load_scorer(function).score([intact])


def test_damage_takes_options(config):
    def cut_short(packet, share=1.0):
        return packet[: int(share * len(packet))]

    config.data.test.update(sets=("intra_qp30",), candidates=1, flips=cut_short)
    override(config, {"data.test.flip_options.share": "0.5"})
    example = evaluation_datasets(config, None)[0].lists("test")[0].example
    assert example["candidates"]["packet"][0] == cut_short(example["intact"]["packet"], 0.5)
    assert example["qp"] == 30
    override(config, {"data.test.flip_options.shar": "0.5"})
    with pytest.raises(ld.InputError, match="no option shar; did you mean share"):
        evaluation_datasets(config, None)


def test_debug_gives_the_whole_traceback(listdec, refused, frames, tmp_path):
    (tmp_path / "m.py").write_text("def inner():\n    return 1 / 0\ndef metric(rgb):\n    return inner()\n")
    command = "rank", write_y4m(tmp_path / "a.y4m", frames[:1]), f"--model={tmp_path}/m.py:metric"
    assert "m.py, line 2" in refused(*command)
    status, _, err = listdec(*command, "--debug")
    assert status == 2 and "line 4, in metric" in err and "line 2, in inner" in err


def test_each_metric_imports_the_files_beside_it_even_late(tmp_path):
    for folder, value in (("a", 1), ("b", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "utils.py").write_text(f"VALUE = {value}\n")
        (tmp_path / folder / "late.py").write_text(f"VALUE = {10 * value}\n")
        metric = "import utils\ndef score(rgb):\n    import late\n    return utils.VALUE + late.VALUE\n"
        (tmp_path / folder / "metric.py").write_text(metric)
    first, second = (ld.load_scorer(f"{tmp_path}/{folder}/metric.py:score") for folder in "ab")
    black = np.zeros((8, 8, 3), np.uint8)
    assert [scorer.score([black])[0] for scorer in (first, second, first)] == [11, 22, 11]
