"""Frames, readers, Annex B streams, encoding and decoding. No JAX."""
