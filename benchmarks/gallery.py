"""Each script of the gallery: its quality, its speed on one core, and its first wait.

The quality is against the best of 16 `Slsqp` starts. The speed is against 8, as half of that time.
With `--pictures`, it also draws each script's picture for the manual.
"""

import argparse
import importlib
import os
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["HOLOJAX_CACHE"] = "off"  # so that the first call compiles

import jax
import numpy as np

import holojax as hj
from benchmarks import common
from benchmarks.random_problems import PEER_STARTS, leads

ROOT = Path(__file__).parent.parent
NAMES = sorted(path.stem for path in ROOT.glob("gallery/*.py"))
PICTURED_DRAWS = 32


def measure(name: str, draws: int, peer_draws: int) -> dict[str, Any]:
    script = importlib.import_module(f"gallery.{name}")
    problem, options = script.pose(draws), getattr(script, "OPTIONS", {})
    jax.clear_caches()  # or programs could be dropped for room, and compile inside a timing
    few = problem.select(slice(peer_draws))
    first = common.timed(lambda: hj.solve(few, **options))[0]
    hj.solve(few, hj.Slsqp(starts=1, max_steps=1), **options)
    with common.one_core():
        ours, found = common.timed(lambda: hj.solve(problem, **options))
        peers, check = common.timed(lambda: hj.solve(few, hj.Slsqp(starts=PEER_STARTS), **options))
    values = np.asarray(found.objective)[:peer_draws], np.asarray(check.objective)
    lead = 100 * leads(*values, is_minimised=getattr(problem.objective, "minimise", False))
    return {
        "entry": name,
        "mean lead %": np.nanmean(lead),
        "worst %": np.nanmin(lead),
        "converged %": 100 * np.mean(np.asarray(found.status) == hj.Status.CONVERGED),
        "ms a draw": 1e3 * ours / draws,
        "times 8 starts": peers * 8 / PEER_STARTS / peer_draws / (ours / draws),
        "first wait s": first,
    }


def against_a_grid(draws: int) -> None:
    """The pinching antennas beside zero-forcing on a grid: λ/8 along one guide, and λ the other."""
    from gallery import pinching_antennas as script

    problem, wavelength = script.pose(draws), script.WAVELENGTH
    snr, x = float(problem.power / problem.noise), np.arange(0, 20, wavelength / 8)

    def channels(users: np.ndarray, x: np.ndarray, guide: float) -> np.ndarray:
        d = np.sqrt((users[:, :1] - x) ** 2 + (users[:, 1:] - guide) ** 2 + script.HEIGHT**2)
        return wavelength / (4 * np.pi * d) * np.exp(2j * np.pi * d / wavelength)

    def best(users: np.ndarray, some: np.ndarray) -> float:
        a = channels(users, some, script.GUIDES[0])[:, :, None]
        b = channels(users, x[::8], script.GUIDES[1])[:, None]
        costs = (abs(a) ** 2 + abs(b) ** 2)[::-1] / abs(a[0] * b[1] - a[1] * b[0]) ** 2
        level = (snr + costs.sum(0)) / 2
        return np.where(level > costs.max(0), np.log2(level / costs).sum(0), 0).max()

    parts = np.array_split(x, 300)
    grid = [max(best(users, some) for some in parts) for users in problem.link.users.array]
    for starts in (1, 4):
        lead = 100 * (hj.solve(problem, hj.Joint(starts=starts)).sum_rate / np.array(grid) - 1)
        print(f"{starts} starts lead the grid by {lead.mean():.2f}%, at worst {lead.min():.1f}%")


def draw_picture(name: str) -> None:
    import matplotlib.pyplot as plt

    script = importlib.import_module(f"gallery.{name}")
    figure = plt.figure(figsize=(4.8, 3.2), layout="constrained")
    script.show(script.pose(PICTURED_DRAWS))
    figure.savefig(ROOT / "docs" / "gallery" / f"{name}.png", dpi=90)
    plt.close(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--draws", type=int, default=256)
    parser.add_argument("--peer-draws", type=int, default=8)
    parser.add_argument("--pictures", action="store_true")
    parser.add_argument("--grid", action="store_true", help=against_a_grid.__doc__)
    args = parser.parse_args()
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    if args.grid:
        return against_a_grid(PICTURED_DRAWS)
    rows = []
    for name in args.entries:
        rows.append(measure(name, args.draws, args.peer_draws))
        print(*(f"{x:.4g}" if isinstance(x, float) else x for x in rows[-1].values()), flush=True)
        if args.pictures:
            draw_picture(name)
    ratios = [row["times 8 starts"] for row in rows]
    common.report("gallery", rows, common.bars(args.entries, ratios, "Times 8 Slsqp starts"))


if __name__ == "__main__":
    main()
