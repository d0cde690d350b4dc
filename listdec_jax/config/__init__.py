"""The settings of an experiment: their defaults, their files and their checks."""
