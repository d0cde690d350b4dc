"""Config files, and changes to their keys."""

import pytest

import listdec_jax as ld
from listdec_jax.config.check import check_config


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


def test_a_mistyped_key_in_a_config_file(refused, tmp_path):
    (tmp_path / "c.py").write_text(
        "import listdec_jax\ndef get_config():\n listdec_jax.default_config().train.stepz = 1"
    )
    assert "stepz" in refused(f"--config={tmp_path}/c.py")


@pytest.mark.parametrize("flips", ["late", "damage.py:erase", "0.5,0.7"])
def test_flips_of_any_kind_replace_a_configs_positions(flips):
    assert ld.load_config("cnn_short", {"data.test.flips": flips}).data.test.flips == flips


def test_a_sweep_is_named_as_one():
    with pytest.raises(ld.InputError, match="is a sweep"):
        ld.load_config("sweep_small")


def test_an_edited_copy_is_not_silently_taken_for_the_bundled_config(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cnn.py").write_text("# mine")
    ld.load_config("cnn")
    assert "give cnn.py" in capsys.readouterr().err
