"""The papers' classic baselines. Each metric falls as quality rises, so the score is its negative."""

import abc
import importlib
import warnings
from types import ModuleType

import numpy as np
from PIL import Image as Pillow

from listdec_jax.errors import InputError
from listdec_jax.pictures import to_rgb
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.niqe import niqe
from listdec_jax.video.windows import at_least

_UNDEFINED = 1000.0  # worse than any real value; a flat frame has no statistics to fit


class _Classic(Scorer):
    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        with warnings.catch_warnings(action="ignore"):
            values = [self._metric(at_least(to_rgb(frame), 32, 32)) for frame in frames]
        return [np.full((1, 1), -value if np.isfinite(value) else -_UNDEFINED) for value in values]

    @abc.abstractmethod
    def _metric(self, rgb: np.ndarray) -> float: ...


class NIQE(_Classic):
    def _metric(self, rgb: np.ndarray) -> float:
        return niqe(_grey(rgb))


class PIQE(_Classic):
    def __init__(self) -> None:
        self._piqe = _from_extra("pypiqe").piqe

    def _metric(self, rgb: np.ndarray) -> float:
        return float(self._piqe(_grey(rgb))[0])


class BRISQUE(_Classic):
    def __init__(self) -> None:
        self._model = _from_extra("brisque").BRISQUE()
        scale = self._model.scale_features
        # The library passes arrays of one element to float(), which NumPy 2.4 refuses.
        self._model.scale_features = lambda features: scale(np.hstack(list(features)))

    def _metric(self, rgb: np.ndarray) -> float:
        return float(self._model.score(rgb)) if np.ptp(rgb, (0, 1)).any() else np.nan


def _grey(rgb: np.ndarray) -> np.ndarray:
    return np.asarray(Pillow.fromarray(rgb).convert("L"))


def _from_extra(name: str) -> ModuleType:
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f'this scorer needs the classic extra: pip install ".[classic]" ({error})') from None
