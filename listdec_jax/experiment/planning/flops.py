"""Counts the arithmetic of a traced program. XLA's own count would take a loop's body only once."""

import math
from collections.abc import Iterator
from typing import Any

# cuDNN's kernels, and how many products of tokens x tokens each one holds.
_FUSED_ATTENTION = {"dot_product_attention_fwd_wrapper": 2, "dot_product_attention_bwd_wrapper": 5}


def count_flops(jaxpr: Any) -> float:
    """Counts the operations in matrix products and convolutions. A multiply-add counts as two."""
    return sum(map(_equation_flops, jaxpr.eqns))


def _equation_flops(equation: Any) -> float:
    name = equation.primitive.name
    params = equation.params
    if name == "dot_general":
        (summed_axes, _), _ = params["dimension_numbers"]
        terms = math.prod(equation.invars[0].aval.shape[axis] for axis in summed_axes)
        return 2 * equation.outvars[0].aval.size * terms
    if name == "conv_general_dilated":
        kernel = equation.invars[1].aval
        output_axis = params["dimension_numbers"].rhs_spec[0]
        return 2 * equation.outvars[0].aval.size * kernel.size / kernel.shape[output_axis]
    if name in _FUSED_ATTENTION:
        query, key = (operand.aval for operand in equation.invars[:2])
        return _FUSED_ATTENTION[name] * 2 * query.size * key.shape[1]

    inner = [count_flops(jaxpr) for jaxpr in _inner_jaxprs(params)]
    if name == "cond":  # our branches are one for each platform, and the last is an accelerator's
        inner = inner[-1:]
    repeats = params.get("length", 1)  # of a scan
    return repeats * sum(inner)


def _inner_jaxprs(params: dict[str, Any]) -> Iterator[Any]:
    """Yields the programs that an equation holds, such as a loop's body or a condition's branches."""
    for value in params.values():
        items = value if isinstance(value, tuple) else (value,)
        yield from (item for item in items if hasattr(item, "eqns"))
