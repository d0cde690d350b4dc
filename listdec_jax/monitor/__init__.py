"""The lost-block map and channel distortion, from decoded pixels alone (Valenzise et al.)."""

import sys
from types import ModuleType
from typing import Any


class _CallablePackage(ModuleType):
    """`listdec_jax.monitor` is this package's name and the public function's: see `report.monitor_video`."""

    def __call__(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        from listdec_jax.monitor.report import monitor_video

        return monitor_video(*arguments, **options)


sys.modules[__name__].__class__ = _CallablePackage
