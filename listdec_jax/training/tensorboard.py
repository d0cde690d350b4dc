"""The writer of TensorBoard's scalars.

tensorboardX imports PyTorch wherever that is installed, as on Colab, only to name a type. That would add
seconds to the start of every run, so PyTorch is hidden from it.
"""

import sys

_hides_torch = "torch" not in sys.modules
if _hides_torch:
    sys.modules["torch"] = None  # type: ignore[assignment]
try:
    from tensorboardX import SummaryWriter
finally:
    if _hides_torch:
        del sys.modules["torch"]

__all__ = ["SummaryWriter"]
