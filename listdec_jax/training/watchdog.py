"""Stopping a run that has ceased to learn, before it wastes hours."""

import collections
import math
import statistics

from listdec_jax.errors import InputError
from listdec_jax.output.progress import warn

# Loss scaling may need 24 skipped steps to come down from its largest factor, and skips few after that.
_SKIPS_TO_STOP = 30
_SKIPS_WINDOW = 60
# A network that ends in a ReLU gets no gradient while all its scores are 0.
_ZERO_STEPS_TO_STOP = 100
# The full MANIQA at too high a rate had twenty times its early norm for hundreds of steps.
_NORM_STEPS = 100  # over which a median is taken
_NORM_GROWTH_TO_WARN = 10


class Watchdog:
    """Checks the metrics of each training step, and stops a failed run with an error that names the cause.

    Args:
      steps: The length of the run. One that is shorter than a limit stops if all its steps went wrong.
      in_float16: Whether the network computes in float16, where an overflow is no sign of divergence.
    """

    def __init__(self, steps: int, in_float16: bool) -> None:
        self._steps = steps
        self._in_float16 = in_float16
        self._skipped: collections.deque[bool] = collections.deque(maxlen=_SKIPS_WINDOW)
        self._zero_steps = 0
        self._norms: collections.deque[float] = collections.deque(maxlen=_NORM_STEPS)
        self._early_norm = 0.0

    def check_step(self, step: int, metrics: dict[str, float]) -> None:
        """Stops a run that has diverged, that skips too many steps, or whose scores are stuck at 0."""
        if not self._in_float16:
            self.check_finite(step, {"train/loss": metrics["loss"]})
        self._check_skips(step, bool(metrics["skipped"]))
        self._check_zero_scores(step, all_zero=metrics.get("zero_scores") == 1)
        if not metrics["skipped"]:
            self._check_norm(step, metrics["gradient_norm"])

    def check_finite(self, step: int, values: dict[str, float]) -> None:
        """Stops the run if any of these values is infinite or NaN."""
        for name, value in values.items():
            if not math.isfinite(value):
                raise _stopped(step, f"non-finite loss ({name} is {value})", self._overflow_remedy)

    def _check_skips(self, step: int, skipped: bool) -> None:
        self._skipped.append(skipped)
        skips = sum(self._skipped)
        if skips >= min(_SKIPS_TO_STOP, self._steps):
            cause = f"{skips} of the last {len(self._skipped)} steps were skipped for a non-finite gradient"
            raise _stopped(step, cause, self._overflow_remedy)

    def _check_zero_scores(self, step: int, all_zero: bool) -> None:
        self._zero_steps = self._zero_steps + 1 if all_zero else 0
        limit = min(_ZERO_STEPS_TO_STOP, self._steps)
        if limit > 1 and self._zero_steps >= limit:  # a run of one step proves nothing
            cause = f"every score has been 0 for {self._zero_steps} steps, so the network no longer learns"
            raise _stopped(step, cause, "try a lower train.learning_rate, or train.clip_norm")

    def _check_norm(self, step: int, norm: float) -> None:
        """Warns once of a run that is unstable. It may recover, so it is not stopped."""
        self._norms.append(norm)
        if len(self._norms) < _NORM_STEPS:
            return
        recent = statistics.median(self._norms)
        self._early_norm = self._early_norm or recent
        if recent > _NORM_GROWTH_TO_WARN * self._early_norm:
            warn(
                f"by step {step} the gradient's norm has stayed near {recent:.3g}, up from "
                f"{self._early_norm:.3g}; the run may be unstable, and a lower train.learning_rate may help"
            )
            self._early_norm = math.inf

    @property
    def _overflow_remedy(self) -> str:
        if self._in_float16:
            return "float16 overflows, so resume with the dtype float32 or bfloat16"
        return "try a lower train.learning_rate"


def _stopped(step: int, cause: str, remedy: str) -> InputError:
    return InputError(f"training stopped at step {step}: {cause}; earlier checkpoints are kept; {remedy}")
