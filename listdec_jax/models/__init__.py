"""Flax modules."""

from listdec_jax.models.cnn import CNN
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.sstb import SSTB
from listdec_jax.models.tab import TAB
from listdec_jax.models.vit import ViT

__all__ = ["CNN", "MANIQA", "SSTB", "TAB", "ViT"]
