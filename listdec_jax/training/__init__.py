"""The input pipeline, the losses, the pmap loop and its checkpoints."""

import logging

# Imported beside an older JAX, as on Colab, Grain warns of a profiler that we never start.
logging.getLogger("absl").addFilter(lambda record: "Grain multiprocess worker" not in str(record.msg))
