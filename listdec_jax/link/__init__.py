"""CRCs, UDP, RTP, captures and channel models. No JAX."""
