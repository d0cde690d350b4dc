"""Frames; reading, encoding and writing files. No JAX."""
