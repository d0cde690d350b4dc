"""What a run, a model and an evaluation are, and how two of them differ. It touches no device.

Training, `eval`, `rank`, `compare` and sweeps all ask here. The roles of the keys come from config/schema.py.

    run         A run's identity and its record, and whether a config may resume it.
    model       A saved model's identity, and whether a class is the code that it was trained with.
    lineage     The clips that a model has seen, through all the trainings that led to it.
    evaluation  An evaluation's settings and identity, and whether it is of a run's present weights.
    methods     Which results are one method under several seeds, and what tells two methods apart.
    code        The digest of a user's component, and of our own code.
    definitions What one function or class is made of, for that digest.
    statements  The statements of a file or a notebook that a definition depends on.
    legacy      Reads the records of earlier releases.
"""
