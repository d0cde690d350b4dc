"""`listdec run`, `build`, `train` and `eval`."""

import json

import pytest

from listdec_jax.commands.stages import _join_hosts
from listdec_jax.experiment.datasets import evaluation_datasets
from tests.support import flags


def test_eval_prints_the_table(config, workdir, listdec):
    status, out, _ = listdec("eval", *flags(config), "--workdir", workdir)
    assert status == 0 and "S_diff" in out and out.count("/4; ") >= 4


def test_build_leaves_out_the_training_sets_if_a_ready_scorer_is_evaluated(config, listdec, tmp_path):
    config.data.dir = ""
    config.data.test.update(sets=("intra_qp37",), lists_per_clip=1, candidates=1)
    config.eval.scorer = "first"
    status, out, _ = listdec("build", *flags(config), f"--workdir={tmp_path}", "--json")
    (test_set,) = evaluation_datasets(config, tmp_path)
    assert status == 0
    assert list((tmp_path / "data").iterdir()) == [test_set.data_dir]
    assert json.loads(out) == {"datasets": [test_set.prepare()]}


@pytest.mark.slow
def test_a_batch_that_the_devices_do_not_divide(python, tmp_path):
    arguments = "--config=quickstart", "--config.train.batch_size=6", f"--workdir={tmp_path}"
    process = python("-m", "listdec_jax.main", *arguments, devices=4)
    assert (
        process.communicate()[1] == "listdec: error: train.batch_size 6 cannot be divided among 4 devices\n"
    )
    assert process.returncode == 2 and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("coordinator", "bound"),
    [("host0:1234", None), ("10.0.0.2:1234", None), ("localhost:9", "localhost:9"), ("[::1]:9", "[::1]:9")],
)
def test_the_coordinator_listens_where_other_hosts_can_reach_it(monkeypatch, coordinator, bound):
    calls = []
    monkeypatch.setattr(
        "jax.distributed.initialize", lambda *given, **options: calls.append((given, options))
    )
    _join_hosts(f"{coordinator},2,0")
    assert calls == [((coordinator, 2, 0), {"coordinator_bind_address": bound})]
