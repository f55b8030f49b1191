"""`Joint` against the best of 16 `Slsqp` starts, on families of problems drawn at random.

`Slsqp` takes seconds for a draw, so its values are kept in `results/`, under a digest of the draws
and of its source. With `--commit`, the `Joint` of that commit is judged.
"""

import argparse
import contextlib
import hashlib
import inspect
import multiprocessing
import os
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks import release

PEER_STARTS = 16
FAR_BELOW = 0.05
"""A draw that lies so far below the peer has failed. No lead counts for more either."""
TUNED_ON, HELD_OUT = (*range(22), *range(200, 208)), (*range(100, 122), *range(300, 312))
"""Those from 200 on have unknowns of their own, or a mask."""


def family_of(seed: int) -> Any:
    from benchmarks import families, unknowns

    return (families if seed < unknowns.FIRST_SEED else unknowns).Family.of(seed)


def leads(ours: np.ndarray, peers: np.ndarray, *, is_minimised: bool) -> np.ndarray:
    """Relative, for each draw: -1 if only the peer is feasible, and NaN if the peer is not."""
    lead = (peers - ours) / ours if is_minimised else (ours - peers) / abs(peers)
    lead = np.where(np.isnan(ours), -1, lead.clip(-1, FAR_BELOW))
    return np.where(np.isnan(peers), np.nan, lead)


def peer_values(seed: int, draws: int) -> np.ndarray:
    import holojax as hj
    from benchmarks import common

    family = family_of(seed)
    sources = [
        Path(inspect.getfile(type(family))),
        *sorted(release.ROOT.glob("holojax/solvers/slsqp/*.py")),
    ]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    kept = common.RESULTS / "slsqp" / f"{seed}-{digest[:16]}.npy"
    values = np.load(kept) if kept.exists() else np.zeros(0)
    if len(values) < draws:
        problem, options = family.sample(draws)
        rest = problem.select(slice(len(values), None))
        found = hj.solve(rest, hj.Slsqp(starts=PEER_STARTS), **options)
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, values := np.append(values, family.judged(rest, found)))
    return values[:draws]


def _joint(seed: int, draws: int) -> tuple[np.ndarray, np.ndarray]:
    import holojax as hj

    problem, options = (family := family_of(seed)).sample(draws)
    found = hj.solve(problem, **options)
    return family.judged(problem, found), np.asarray(found.status) == hj.Status.CONVERGED


def _row(name: str, lead: np.ndarray, converged: np.ndarray) -> dict[str, Any]:
    return {
        "family": name,
        "draws": int(np.isfinite(lead).sum()),
        "mean lead %": 100 * float(np.nanmean(lead)),
        "worst %": 100 * float(np.nanmin(lead)),
        "over 5% below": int((lead < -FAR_BELOW).sum()),
        "over 5% above": int((lead >= FAR_BELOW).sum()),
        "converged": int(converged.sum()),
    }


def main() -> None:
    import jax

    from benchmarks import common

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", type=int, nargs="+", default=[*TUNED_ON, *HELD_OUT])
    parser.add_argument("--draws", type=int, default=24)
    parser.add_argument("--commit")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rows, everything = [], []
    with contextlib.ExitStack() as stack:
        folder = args.commit and stack.enter_context(release.checked_out(args.commit))
        spawn = multiprocessing.get_context("spawn")
        ours = stack.enter_context(spawn.Pool(1, release.use, (folder or str(release.ROOT),)))
        for seed in args.families:
            family, found = family_of(seed), ours.apply_async(_joint, (seed, args.draws))
            peers, (values, converged) = peer_values(seed, args.draws), found.get()
            lead = leads(values, peers, is_minimised=family.goal == "power")
            everything.append((lead, converged))
            rows.append(_row(str(family), lead, converged))
            print(*rows[-1].values(), flush=True)
    names, means = ([row[key] for row in rows] for key in ("family", "mean lead %"))
    figure = common.bars([n.partition(":")[0] for n in names], means, "Mean lead on Slsqp (%)")
    rows.append(_row("all", *map(np.concatenate, zip(*everything, strict=True))))
    common.report("random_problems", rows, figure)


if __name__ == "__main__":
    main()
