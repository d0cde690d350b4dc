"""The bytes that the full MANIQA's steps move to and from a GPU's memory, as a ratio to an earlier release's.

    git worktree add ../earlier d420b7e
    python -m benchmarks.step_bytes ../earlier [TARGET]

It compiles the steps of `--config=maniqa` as `listdec plan` does, by default for an A100, so it needs the GPU
compiler and no GPU. Scoring is in bfloat16. Nothing is run, and the counts say nothing certain about time.

There are two counts. The one "by kernel" adds up what each kernel of the compiled program reads and writes,
as often as it runs. XLA's own takes the body of a loop only once, and leaves out cuBLAS and cuDNN, so it
cannot compare a loop with unrolled layers. Neither knows of the GPU's cache.
"""

import json
import math
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_NO_KERNEL = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "partition-id")
_SLICES = ("slice", "dynamic-slice", "gather")
_UPDATE = "dynamic-update-slice"
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)")


class Instruction(NamedTuple):
    """A line of XLA's text."""

    shape: str
    opcode: str
    operands: list[str]
    attributes: str

    @property
    def size(self) -> int:
        """The bytes of its results, without the workspace that a library's kernel returns last."""
        arrays = re.findall(r"(pred|[a-z]+(\d+))\[([\d,]*)\]", self.shape)
        if self.opcode == "custom-call" and len(arrays) > 1:
            arrays.pop()
        return sum(
            int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sides))) for _, bits, sides in arrays
        )

    def attribute(self, pattern: str) -> str:
        return re.findall(pattern, self.attributes)[0]


Computation = dict[str, Instruction]


def parse(text: str) -> dict[str, Computation]:
    """Reads a compiled program. Its main computation gets the name "ENTRY"."""
    program: dict[str, Computation] = {}
    for line in text.splitlines():
        if line.endswith("{") and line.startswith(("%", "ENTRY")):
            computation = program[line.split()[0].lstrip("%")] = {}
        elif match := _INSTRUCTION.match(line):
            name, shape, opcode, operands, attributes = match.groups()
            computation[name] = Instruction(shape, opcode, re.findall(r"%([\w.-]+)", operands), attributes)
    return program


def kernels(program: dict[str, Computation], name: str = "ENTRY") -> Iterator[tuple[Instruction, int]]:
    """Yields each kernel with the bytes that it moves, in all the turns of the loops around it."""
    computation = program[name]
    for instruction in computation.values():
        if instruction.opcode == "while":
            turns = int(instruction.attribute(r'"known_trip_count":\{"n":"(\d+)"'))
            for kernel, moved in kernels(program, instruction.attribute(r"body=%([\w.-]+)")):
                yield kernel, turns * moved
        elif instruction.opcode == "fusion":
            yield instruction, _fused_bytes(program[instruction.attribute(r"calls=%([\w.-]+)")])
        elif instruction.opcode in ("call", "conditional"):
            raise ValueError(f"cannot count a {instruction.opcode}")
        elif instruction.opcode not in _NO_KERNEL and not instruction.opcode.endswith("-done"):
            read = sum(_bytes_read(computation, operand, [instruction]) for operand in instruction.operands)
            yield instruction, read + _bytes_written(computation, instruction)


def _fused_bytes(fusion: Computation) -> int:
    inputs = [name for name, instruction in fusion.items() if instruction.opcode == "parameter"]
    *_, root = fusion.values()
    read = sum(_bytes_read(fusion, name, _users(fusion, name)) for name in inputs)
    return read + _bytes_written(fusion, root)


def _users(computation: Computation, name: str) -> list[Instruction]:
    """Finds the instructions that read an array, in any shape."""
    users = []
    for other, instruction in computation.items():
        if name in instruction.operands:
            users += _users(computation, other) if instruction.opcode == "bitcast" else [instruction]
    return users


def _bytes_read(computation: Computation, name: str, users: list[Instruction]) -> int:
    """Counts an array once at most: a slice reads a part of it, and an update in place reads none."""
    whole = computation[name].size

    def part(user: Instruction) -> int:
        if user.opcode == _UPDATE and user.size == whole:
            return 0
        return user.size if user.opcode in _SLICES else whole

    return min(whole, sum(map(part, users)))


def _bytes_written(computation: Computation, result: Instruction) -> int:
    if result.opcode in ("tuple", "bitcast"):
        return sum(_bytes_written(computation, computation[operand]) for operand in result.operands)
    return computation[result.operands[1]].size if result.opcode == _UPDATE else result.size


def measure(target_name: str) -> dict[str, dict[str, float]]:
    """Compiles both steps of whichever release this process imports."""
    import jax
    from jax._src.lib import xla_client
    from jax.experimental import topologies

    import listdec_jax as ld
    from listdec_jax.experiment.planning import steps
    from listdec_jax.experiment.planning.targets import TARGETS

    target = TARGETS[target_name]
    cpu, *_ = jax.devices()  # also loads the GPUs' compiler
    devices = topologies.get_topology_desc(**target.topology_arguments()).devices
    config = ld.load_config("maniqa", {"eval.precision": "bfloat16"})
    counts = {}
    for name, make_step in (("training", steps.training_step), ("scoring", steps.scoring)):
        compiled = make_step(config, devices).compile({"xla_gpu_enable_triton_gemm": False})
        # A program for an absent GPU has no `cost_analysis()`, so the CPU's client makes the same count.
        (module,) = compiled.runtime_executable().hlo_modules()
        counts[name] = {
            "by kernel": sum(moved for _, moved in kernels(parse(compiled.as_text()))),
            "by XLA": xla_client._xla.hlo_module_cost_analysis(cpu.client, module)["bytes accessed"],
        }
    return counts


def measured_in(checkout: Path, target_name: str) -> dict[str, dict[str, float]]:
    """Runs `measure` in a new process, which imports the package from its working directory."""
    measuring = f"runpy.run_path({str(Path(__file__).resolve())!r})['measure']({target_name!r})"
    command = [sys.executable, "-c", f"import json, runpy; print(json.dumps({measuring}))"]
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "CUDA_VISIBLE_DEVICES": ""}
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def main(earlier: str, target_name: str = "a100") -> None:
    before, now = (measured_in(path, target_name) for path in (Path(earlier), Path(__file__).parents[1]))
    for step, counts in now.items():
        for kind, count in counts.items():
            was = before[step][kind]
            print(f"{step}, {kind}: {count / 1e9:.1f} GB, {count / was:.2f} of the earlier {was / 1e9:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
