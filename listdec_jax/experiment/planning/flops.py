"""Counting the arithmetic of a traced program. XLA's own count takes a loop's body once."""

import math
from typing import Any

from jax.extend import core


def count_flops(jaxpr: Any) -> float:
    """Of its matrix products and convolutions, where a multiplication and its addition make two."""
    return sum(map(_of_equation, jaxpr.eqns))


def _of_equation(equation: Any) -> float:
    name, options = equation.primitive.name, equation.params
    if name == "dot_general":
        (summed, _), _ = options["dimension_numbers"]
        terms = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
        return 2 * equation.outvars[0].aval.size * terms
    if name == "conv_general_dilated":
        kernel, outputs = equation.invars[1].aval, options["dimension_numbers"].rhs_spec[0]
        return 2 * equation.outvars[0].aval.size * kernel.size / kernel.shape[outputs]
    inner = [count_flops(jaxpr) for jaxpr in core.jaxprs_in_params(options)]
    # Of the paths for each platform, the last is an accelerator's.
    return options.get("length", 1) * sum(inner[-1:] if name == "cond" else inner)
