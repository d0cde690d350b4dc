"""The settings of an experiment.

    schema    Every key, with its default, its role, its meaning and its values. Add a key here.
    defaults  The default config that follows from it.
    check     Holds a config against it, and the keys against each other.
    manual    Writes the manual's table of keys from it.
    load      Config files, and changes such as `--config.KEY=VALUE`.

The bundled config files are in configs/, at the top of the repository.
"""
