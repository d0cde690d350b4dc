"""Candidate corrections of a packet. No JAX."""
