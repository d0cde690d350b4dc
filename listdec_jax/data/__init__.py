"""Lists from a built dataset, pairs, labels and the input pipeline."""
