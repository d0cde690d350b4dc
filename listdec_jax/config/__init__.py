"""The settings of an experiment.

    defaults  Every key, with its default. Add a key here.
    check     The values that each key may take. Add the new key's check here.
    load      Config files, and changes such as `--config.KEY=VALUE`.

The bundled config files are in configs/, at the top of the repository.
"""
