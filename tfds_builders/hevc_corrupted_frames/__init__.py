"""One example is one decoded frame with its labels."""
