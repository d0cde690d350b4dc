"""The schema, from which the rules and the manual's table follow."""

import pytest

import listdec_jax as ld
from listdec_jax.config import manual
from listdec_jax.config.check import check_config
from listdec_jax.config.defaults import flatten
from listdec_jax.config.schema import KEYS, OPEN_SECTIONS, Role, key_of


def test_every_key_has_a_role_and_a_meaning():
    config = ld.default_config()
    check_config(config)
    assert flatten(config).keys() == {name for name in KEYS if f"{name}." not in OPEN_SECTIONS}
    assert all(isinstance(key.role, Role) and key.meaning for key in KEYS.values())
    assert key_of("loss.options.anything").role == Role.WEIGHTS


def test_the_manual_has_the_schemas_table():
    page = manual.PAGE.read_text()
    assert manual.with_table(page) == page, "run python -m listdec_jax.config.manual"
    assert "| `train.steps` | `1000` | stage |" in page


@pytest.mark.parametrize(
    ("key", "value", "demand"),
    [
        ("train.steps", "0", "more than 0"),
        ("train.minutes", "-1", "0 or more"),
        ("train.cache_gb", "inf", "0 or more"),
        ("loss.alpha", "1.5", "from 0 to 1"),
        ("maniqa.remat", "some", "one of False, True, auto"),
    ],
)
def test_a_value_past_its_bounds_is_refused(key, value, demand):
    with pytest.raises(ld.InputError, match=f"{key} must be {demand}"):
        check_config(ld.load_config("cnn", {key: value}))


@pytest.mark.parametrize(("text", "value"), [("False", False), ("false", False), ("3", 3), ("relu", "relu")])
def test_an_option_that_is_none_takes_a_value_of_any_type(tmp_path, text, value):
    (tmp_path / "mine.py").write_text(
        "import listdec_jax as ld\ndef get_config():\n"
        "    config = ld.default_config()\n    config.model_options = {'bias': None}\n    return config\n"
    )
    bias = ld.load_config(tmp_path / "mine.py", {"model_options.bias": text}).model_options.bias
    assert (bias, type(bias)) == (value, type(value))
