"""Annex B, bits, parameter sets and H.264 syntax: bytes, with no FFmpeg and no JAX."""
