"""Quality networks in Flax, and their saved form."""
