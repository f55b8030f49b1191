"""Compile for an H100 without one, and report memory, kernel launches and branches.

Needs the extra `cuda`. Nothing runs, so nothing here is a timing.
"""

import argparse
import functools
import itertools
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import jax.numpy as jnp
from jax.experimental import topologies

import holojax as hj
from benchmarks import hlo, machine, pages
from holojax.kernels import sizes
from holojax.runtime import compiler, devices, tiling
from holojax.runtime.files import write_csv
from holojax.solvers.solve import check_work

_H100 = {
    "cuda_compute_capability": "{major: 9}",
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 232448,
    "shared_memory_per_core": 233472,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 3352 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 10**9,
}


class Drifting(hj.Response):
    """A user's own element, whose phase follows its amplitude."""

    drift: float = 1.0

    def weight(self, psi: jax.Array, frequency: jax.Array) -> jax.Array:
        return psi * jnp.exp(1j * self.drift * psi)


class Program(NamedTuple):
    """A function of the problems of a scenario with these fields, or None to sample them.

    `apart` names the fields of which each draw then gets its own.
    """

    run: Callable[..., Any] | None
    fields: Mapping[str, Any] = {}
    apart: tuple[str, ...] = ()


_OWN, _ROBUST = {"response": Drifting()}, {"channel_error": "-20dB", "outage": 0.05}
_BAND = {"subcarriers": 16, "bandwidth": "1GHz"}
_ANTENNA = {"response": "lorentzian", "waveguide": "strips", "feeds": 5, "strip_share": 0.3}
PROGRAMS = {
    "sample": Program(None),
    "Joint": Program(hj.solve),
    "starts": Program(functools.partial(hj.solve, method=hj.Joint(starts=8))),
    "Admm": Program(functools.partial(hj.solve, method=hj.Admm())),
    "gradient": Program(jax.grad(lambda problem: jnp.nansum(hj.solve(problem).sum_rate))),
    "bound": Program(hj.upper_bound),
    "bits": Program(functools.partial(hj.solve, bits=5), {"response": "phase"}),
    "lorentzian": Program(hj.solve, {"response": "lorentzian", "waveguide": "strips", "feeds": 5}),
    "radiated": Program(hj.solve, {"power_limit": "radiated", "feeds": 20}),
    "both": Program(hj.solve, {"power_limit": "both"}),
    "least-power": Program(hj.solve, {"objective": "power", "rate_floor": 2, "feed_limit": "3mW"}),
    "splitting": Program(hj.solve, {"split_floor": "1nW", "circuit_noise": 1e-11}),
    "robust": Program(hj.solve, _ROBUST),
    "hardware": Program(hj.solve, _ROBUST, ("feed", "coupling")),
    "own": Program(hj.solve, _OWN),
    "own-frequencies": Program(hj.solve, _OWN, ("relative_frequency",)),
    "own-frequencies-bound": Program(hj.upper_bound, _OWN, ("relative_frequency",)),
    "subcarriers": Program(hj.solve, {"subcarriers": 4}),
    "own-band": Program(hj.solve, _OWN | _BAND),
    "own-band-bound": Program(hj.upper_bound, _OWN | _BAND),
    "crowd": Program(hj.solve, {"id_users": 8, "eh_users": 8, "feeds": 16}),
    "efficiency": Program(hj.solve, {"objective": "energy_efficiency"}),
    "secrecy": Program(hj.solve, {"objective": "secrecy"}),
    "crb": Program(hj.solve, {"objective": "crb", "drawn_targets": 1, "rate_floor": 4}),
    "antenna": Program(hj.solve, _ANTENNA),
    "strips": Program(hj.solve, _ANTENNA | {"coupling": "none"}),
    "stack": Program(hj.solve, {"layers": 3, "response": "phase", "pitch": 0.5}),
}
_ONLY_SMALL = ("antenna", "stack", "robust", "hardware")
"""Each needs an N x N matrix."""
SIZES = {"1": (1, 5), "1024": (1024, 5), "full": (2**20, 5), "N4096": (2**20, 64)}
"""The draws that are asked for, and the side of the surface."""
_THUNK = re.compile(r"^\d+: k(\w+)", re.M)
"""A step that the host takes, in XLA's listing of a program's outermost steps."""


def _compiled(f: Callable[..., Any], argument: Any, device: Any) -> tuple[Any, int]:
    """The program, and the steps that the host takes in it, of which a command buffer is one."""
    sharding = jax.sharding.make_single_device_sharding(device)
    argument = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), argument
    )
    with tempfile.TemporaryDirectory() as folder:
        program = jax.jit(f).lower(argument).compile(compiler.CUDA | {"xla_dump_to": folder})
        (listing,) = Path(folder).glob("*thunk_sequence_after_thunk_passes.txt")
        return program, len(_THUNK.findall(listing.read_text()))


def _counted(run: Callable[..., Any], problem: hj.Problem, device: Any) -> dict[str, Any]:
    """With the turns that these draws take. The CPU needs minutes to count a large block's."""
    with hlo.marked(counting=True) as counts:
        jax.block_until_ready(jax.jit(run)(problem))
        jax.effects_barrier()
    with hlo.marked(counting=False):
        module = hlo.Module(_compiled(run, problem, device)[0].as_text(), counts)
    cost, draws = module.cost, len(problem.h_id)
    steps = [loop.kernels for loop in module.loops if loop.maker.endswith("lbfgs.step")]
    return {
        "launches with every turn": cost.kernels,
        "MB moved for a draw": cost.bytes / draws / 1e6,
        "kernels in a step of the refinement": " ".join(map(str, steps)),
        "estimated draws/s": draws / cost.seconds,
    }


def measure(name: str, size: str, device: Any, memory: float, *, turns: bool) -> dict[str, Any]:
    """The program that a call outside `jit` runs on each block, if JAX may use so many bytes."""
    draws, side = SIZES[size]
    run, fields, apart = PROGRAMS[name]
    if side > 5 and name in _ONLY_SMALL:
        return {}
    scenario = hj.Scenario(elements=(side, side), **fields)

    def sample(key: jax.Array, count: int) -> hj.Problem:
        problem = scenario.estimate(key, count)
        shared = {n: 1.0 if (x := getattr(problem, n)) is None else x for n in apart}
        own = {n: jnp.broadcast_to(x, (count, *jnp.shape(x))) for n, x in shared.items()}
        return problem.replace(**own)

    with (
        mock.patch.object(devices, "on_cpu", return_value=False),
        mock.patch.object(sizes, "_USUAL_MEMORY", memory),
    ):
        key = jax.eval_shape(jax.random.key, 0)
        work = check_work(jax.eval_shape(functools.partial(sample, count=1), key), (1,))
        block, meant = tiling.of_batch(draws, sizes.block(work), 1).width, sizes.call_bytes()
        sample_block = functools.partial(sample, count=block)
        argument = key if run is None else jax.eval_shape(sample_block, key)
        program, steps = _compiled(run or sample_block, argument, device)
        more = _counted(run, sample_block(jax.random.key(0)), device) if turns and run else {}
    jax.clear_caches()
    used, cost = program.memory_analysis(), hlo.Module(program.as_text()).cost
    parts = (used.temp_size_in_bytes, used.argument_size_in_bytes, used.output_size_in_bytes)
    row = {
        "draws": draws,
        "N": side**2,
        "block": block,
        "MB": sum(parts) / 1e6,
        "over what is meant": sum(parts) / meant,
        "launches": cost.kernels,
        "branches": cost.branches,
        "the host's steps": steps,
    }
    return row | more


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", nargs="+", default=list(PROGRAMS), choices=list(PROGRAMS))
    parser.add_argument("--sizes", nargs="+", default=list(SIZES), choices=list(SIZES))
    parser.add_argument("--bits", nargs="+", default=[64, 32], type=int, choices=[64, 32])
    parser.add_argument("--memory", default=12e9, type=float, help="JAX's bytes (those on a T4)")
    parser.add_argument("--turns", action="store_true", help=_counted.__doc__)
    args, rows = parser.parse_args(), []
    jax.devices()
    facts = " ".join(f"{name}: {value}" for name, value in _H100.items())
    target = f'platform_name: "CUDA" device_description_str: "H100" gpu_device_info {{ {facts} }}'
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    for bits in args.bits:
        jax.config.update("jax_enable_x64", bits == 64)
        for name, size in itertools.product(args.programs, args.sizes):
            jax.clear_caches()
            if found := measure(name, size, topology.devices[0], args.memory, turns=args.turns):
                rows.append({"program": name, "bits": bits} | found)
                print(rows[-1], flush=True)
    print(f"\nAs jax {jax.__version__} compiles for an H100:\n\n{pages.markdown(rows)}")
    machine.RESULTS.mkdir(exist_ok=True)
    write_csv(machine.RESULTS / "gpu-check.csv", rows)


if __name__ == "__main__":
    main()
