"""Throughput of a plain `solve` against L and K+G, in both precisions.

Programs compile on every core and run on one. C_M is folded into the channels beforehand. Memory is
what XLA allots to a call: arguments, results and scratch.
"""

import argparse
import functools

import jax
import numpy as np

import holojax as hj
from benchmarks import common
from holojax.model.metrics import fold_coupling
from holojax.plot import style

AXES = {
    "L": [(feeds, {"feeds": feeds}, 1024) for feeds in (6, 60)],
    "K+G": [(2 * n, {"id_users": n, "eh_users": n}, 128 if n > 2 else 1024) for n in (2, 4)]
    + [(40, {"id_users": 20, "eh_users": 20, "feeds": 60, "elements": (10, 10)}, 2)],
}
_fold = jax.jit(fold_coupling)


@functools.cache
def measure(fields: tuple, draws: int, single: bool) -> list[dict]:
    scenario = hj.Scenario(**dict(fields))
    wide, rows = _fold(scenario.sample(jax.random.key(0), draws)), []
    narrow = wide.replace(
        **{name: getattr(wide, name).astype("complex64") for name in ("h_id", "h_eh", "feed")}
    )
    for method in (hj.Admm(), hj.Joint()):
        for problem in (wide, narrow)[: 1 + single]:
            compiling, program = common.timed(
                lambda p=problem, m=method: jax.jit(hj.solve).lower(p, m).compile()
            )
            with common.one_core():
                runs = [common.timed(program, problem, method)]
                while len(runs) < 7 and sum(run[0] for run in runs) < 2:
                    runs.append(common.timed(program, problem, method))
            sizes = program.memory_analysis()
            memory = (
                sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
            )
            rows.append(
                {
                    "method": type(method).__name__,
                    "precision": problem.power.dtype.name,
                    "draws": draws,
                    "draws/s": draws / min(run[0] for run in runs),
                    "sum-rate": float(np.nanmean(runs[0][1].sum_rate)),
                    "compile s": compiling,
                    "memory MB": memory / 1e6,
                }
            )
    print(fields, *rows, sep="\n", flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--axes", nargs="+", default=list(AXES), choices=list(AXES))
    parser.add_argument("--float32", action="store_true", help="measure that precision too")
    args = parser.parse_args()
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    defaults, rows = vars(hj.Scenario()), []
    figure, axes = style.panels(len(AXES))
    for ax, axis in zip(axes, args.axes, strict=False):
        found = [
            measure(
                tuple((k, v) for k, v in fields.items() if v != defaults[k]), draws, args.float32
            )
            for _, fields, draws in AXES[axis]
        ]
        values = [value for value, *_ in AXES[axis]]
        rows += [
            {"axis": axis, "value": value} | row
            for value, some in zip(values, found, strict=True)
            for row in some
        ]
        for number, curve in enumerate(zip(*found, strict=True)):
            label = f"{curve[0]['method']}, {curve[0]['precision']}"
            ax.loglog(
                values,
                [row["draws/s"] for row in curve],
                label=label,
                **style.look(*divmod(number, 1 + args.float32)),
            )
        ax.set(xlabel=axis, ylabel="Draws per second, one core")
        ax.set_xticks(values, map(str, values), rotation=45)
        ax.set_xticks([], minor=True)
    style.legend(figure, axes[0], 4)
    common.report("scaling", rows, figure)


if __name__ == "__main__":
    main()
