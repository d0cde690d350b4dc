"""The trained models that come with the package."""

from pathlib import Path

SHIPPED = {
    name: Path(__file__).parent / "trained" / folder
    for name, folder in {"default": "comparer", "compact-v1": "compact", "paper-cnn": "paper_cnn"}.items()
}
