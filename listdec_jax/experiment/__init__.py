"""Whole experiments, each run from a config in a workdir. Start reading at `job.train_and_evaluate`.

    job        The main job and its stages: build, train, evaluate. Add a stage here.
    datasets   Finds and builds the datasets that a config needs.
    iqa        Compares image quality metrics on `hevc_corrupted_frames`.
    sweep      Runs the job for many methods, and writes the papers' tables.
    planning/  Estimates a job's memory and time on an accelerator, without one.

This package joins the steps. The work itself is in tfds_builders, training and evaluation.
"""
