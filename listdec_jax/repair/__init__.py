"""The receiver: list, validate, score, choose."""
