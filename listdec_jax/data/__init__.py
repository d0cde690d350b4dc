"""Reads built datasets, and turns their examples into training batches.

In the order in which a batch is made:
  lists           reads `hevc_candidate_lists`, one `CandidateList` to an example
  integrity       finds a lost, cut or damaged file in a built dataset
  pairs           cuts pairs of windows out of a list, for the models that score a window
  damaged_pairs   cuts pairs of crops around the damage, for the networks that judge blocks
  input_pipeline  shuffles those pairs into each host's batches
  labels          measures the fidelity from which a window's label is made

For other work on image quality:
  images          reads `hevc_corrupted_frames`
  super_patches   cuts the paper's database of windows from it
  export          writes it as PNG and CSV files
  forked_reading  refuses the reads that would crash a DataLoader's workers

Both readers take TFDS from `checked_tfds`, which names the remedy if it does not import.

To feed a model in a new way, write an `input_pipeline.PairCutter`, and choose it in `training/tasks`.
The datasets are built by `tfds_builders`.
"""
