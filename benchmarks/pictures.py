"""Draw the manual's pictures of the gallery again: those named, or all."""

import importlib
import sys

import jax
import matplotlib.pyplot as plt

from benchmarks.machine import ROOT

_DRAWS = 32


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    for name in sys.argv[1:] or sorted(path.stem for path in ROOT.glob("gallery/*.py")):
        script = importlib.import_module(f"gallery.{name}")
        figure = plt.figure(figsize=(4.8, 3.2), layout="constrained")
        script.show(script.pose(_DRAWS))
        figure.savefig(ROOT / "docs" / "gallery" / f"{name}.png", dpi=90)
        plt.close(figure)


if __name__ == "__main__":
    main()
