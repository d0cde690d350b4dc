"""The decoder without concealment, its sandbox, and validation. No JAX."""
