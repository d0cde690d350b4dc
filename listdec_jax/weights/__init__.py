"""The saved form of a model, other people's weights, and downloads."""
