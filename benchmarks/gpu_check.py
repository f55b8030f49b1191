"""Compile for an A100 without one, and report memory, kernel launches and waits for the host.

Needs the extra `cuda`. Nothing runs, so nothing here is a timing.
"""

import argparse
import functools
import itertools
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

import holojax as hj
from benchmarks import common
from holojax.kernels import sizes
from holojax.plot import style
from holojax.runtime import devices, tiling
from holojax.solvers.formulation.preparation import Holds, prepare
from holojax.solvers.joint.refine import lagrangian
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.duality.effort import effort
from holojax.solvers.solve import check_work

_A100 = {
    "cuda_compute_capability": "{major: 8}",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 166912,
    "shared_memory_per_core": 167936,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 1555 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 40 * 10**9,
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
_KERNEL = re.compile(r" (fusion|custom-call|copy|sort|dot|scatter|reduce)\(")
_CALLED = re.compile(r"(?:body|condition|to_apply|_computations?)=(\{.*?\}|\S+)")
_TRIPS = re.compile(r"known_trip_count\W+n\W+(\d+)")


class Launches(NamedTuple):
    """Kernels and branches if every open loop turns once, and the kernels of each such turn.

    A loop is open if its trip count is not known. The host fetches its condition, and a branch's.
    """

    kernels: int
    branches: int
    open_loops: list[int]


def launches(text: str) -> Launches:
    """Where the program branches, the longer way counts."""
    bodies = {
        m[2]: m[3] for m in re.finditer(r"^(ENTRY )?(%\S+) .*?\{\n(.*?)^\}", text, re.M | re.S)
    }
    open_loops = []

    @functools.cache
    def count(name: str) -> np.ndarray:
        counts = np.zeros(2, int)
        for line in bodies[name].splitlines():
            inner = re.findall(r"%[\w.-]+", " ".join(_CALLED.findall(line)))
            if " while(" in line and (trips := _TRIPS.search(line)):
                counts += int(trips[1]) * count(re.search(r"body=(%[\w.-]+)", line)[1])
            elif " while(" in line:
                turn = sum(map(count, inner))
                counts += turn
                open_loops.append(int(turn[0]))
            elif " conditional(" in line or " call(" in line:
                counts += max(map(count, inner), key=tuple) + np.array([0, " call(" not in line])
            else:
                counts[0] += bool(_KERNEL.search(line))
        return counts

    return Launches(*count(re.search(r"^ENTRY (%\S+)", text, re.M)[1]).tolist(), open_loops)


def _turns_of_joint() -> tuple[int, int, int]:
    """The most generations, the slowest of 1,024 default draws' rounds, and their one pass."""
    problem = hj.Scenario().sample(0, 1024)
    scaled = prepare(problem, None, None, None, None, Holds()).scaled
    plan = effort(scaled, None, Space.of(scaled, True, None))
    rounds = int(hj.solve(problem).iterations.max()) // lagrangian.STEPS
    return plan.blind.generations + plan.priced.generations, rounds, 1


def measure(name: str, size: str, device: Any, memory: float) -> dict[str, Any]:
    """The program that a call outside `jit` runs on each block, if JAX may use so many bytes."""
    draws, side = SIZES[size]
    run, fields, apart = PROGRAMS[name]
    if side > 5 and name in _ONLY_SMALL:
        return {}
    scenario = hj.Scenario(elements=(side, side), **fields)
    sharding = jax.sharding.make_single_device_sharding(device)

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
        argument = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), argument
        )
        program = jax.jit(run or sample_block).lower(argument).compile()
    jax.clear_caches()
    used, counted = program.memory_analysis(), launches(program.as_text())
    parts = (used.temp_size_in_bytes, used.argument_size_in_bytes, used.output_size_in_bytes)
    row = {
        "draws": draws,
        "N": side**2,
        "block": block,
        "MB": sum(parts) / 1e6,
        "over what is meant": sum(parts) / meant,
        "launches": counted.kernels,
        "branches": counted.branches,
        "open loops, launches a turn": " ".join(map(str, counted.open_loops)),
    }
    if (name, size) == ("Joint", "1024"):
        turns = zip(_turns_of_joint(), counted.open_loops, strict=True)
        more = sum((n - 1) * turn for n, turn in turns)
        row["launches with every turn"] = counted.kernels + more
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", nargs="+", default=list(PROGRAMS), choices=list(PROGRAMS))
    parser.add_argument("--sizes", nargs="+", default=list(SIZES), choices=list(SIZES))
    parser.add_argument("--bits", nargs="+", default=[64, 32], type=int, choices=[64, 32])
    parser.add_argument("--memory", default=12e9, type=float, help="JAX's bytes (those on a T4)")
    args, rows = parser.parse_args(), []
    jax.devices()
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{ {facts} }}'
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    for bits in args.bits:
        jax.config.update("jax_enable_x64", bits == 64)
        for name, size in itertools.product(args.programs, args.sizes):
            jax.clear_caches()
            if found := measure(name, size, topology.devices[0], args.memory):
                rows.append({"program": name, "bits": bits} | found)
                print(rows[-1], flush=True)
    figure, (ax,) = style.panels()
    ax.loglog([row["launches"] for row in rows], [row["MB"] for row in rows], "o", color="0.4")
    ax.set(xlabel="Launches for a block, as compiled", ylabel="Device memory (MB)")
    common.report("gpu-check", rows, figure)


if __name__ == "__main__":
    main()
