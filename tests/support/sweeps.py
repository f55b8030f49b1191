"""Sweeps as commands, and their chunks."""

import contextlib
import socket

LABEL = "=1+$x^{ ../a"
SWEEP = ["sweep", "--vary", "power=6dBm,10dBm", "--label", LABEL, "--designs"]


def arguments(folder, draws=10_000):
    return [*SWEEP, "--draws", str(draws), "--out", str(folder)]


def chunks(folder):
    return sorted(folder.glob("chunks/*.npz"))


def free_port(choices):
    for port in choices:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return probe.getsockname()[1]
