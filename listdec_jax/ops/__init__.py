"""Jitted pure functions on pixels. Leading batch dimensions are free throughout."""
