"""Names the trained models that come with the package. docs/model-card.md says what each was trained on."""

from pathlib import Path

_FOLDERS = {
    "default": "comparer",
    "compact-v1": "compact",
    "paper-cnn": "paper_cnn",
    "maniqa-cpu": "maniqa_cpu",  # holds only what differs from its backbone
}
SHIPPED = {name: Path(__file__).parent / "trained" / folder for name, folder in _FOLDERS.items()}
