"""Counting the arithmetic of a traced program. XLA's own count takes a loop's body once."""

import math
from typing import Any

# cuDNN's kernels, and how many products of tokens x tokens each one holds.
_FUSED_ATTENTION = {"dot_product_attention_fwd_wrapper": 2, "dot_product_attention_bwd_wrapper": 5}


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
    if name in _FUSED_ATTENTION:
        query, key = (operand.aval for operand in equation.invars[:2])
        return _FUSED_ATTENTION[name] * 2 * query.size * key.shape[1]
    values = (item for value in options.values() for item in (value if isinstance(value, tuple) else [value]))
    inner = [count_flops(value) for value in values if hasattr(value, "eqns")]
    # Of the paths for each platform, the last is an accelerator's.
    return options.get("length", 1) * sum(inner[-1:] if name == "cond" else inner)
