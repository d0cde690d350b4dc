"""One example is one candidate list."""
