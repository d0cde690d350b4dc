"""Writes the table of keys in the manual from the schema. Run it in a checkout:

python -m listdec_jax.config.manual
"""

from pathlib import Path

from listdec_jax.config.defaults import as_text
from listdec_jax.config.schema import KEYS, Bounds, Key
from listdec_jax.storage import files

PAGE = Path(__file__).parents[2] / "docs" / "config.md"
_HEADER = "| Key | Default | Role | Meaning |\n|---|---|---|---|\n"


def with_table(page: str) -> str:
    """Gives the page with a new table in place of the one that ends it."""
    rows = [_row(name, key) for name, key in KEYS.items() if not _is_told_elsewhere(name)]
    return page.partition(_HEADER)[0] + _HEADER + "".join(rows)


def _is_told_elsewhere(name: str) -> bool:
    """Tells whether this is a key of `data.test` that `data.train` has too. The page says so once."""
    return name.startswith("data.test.") and name.replace("test", "train") in KEYS


def _row(name: str, key: Key) -> str:
    choices = [] if isinstance(key.values, Bounds) else [f"`{value}`" for value in key.values]
    choices += ["your own code"] * key.code
    meaning = key.meaning + (f". Takes {', '.join(choices)}" if choices else "")
    default = f"`{text}`" if (text := as_text(key.default)) else ""
    return f"| `{name}` | {default} | {str(key.role.name).lower()} | {meaning} |\n"


if __name__ == "__main__":
    files.write(PAGE, with_table(PAGE.read_text()))
