"""Calls that overlap on threads."""

import threading

import jax
import jax.numpy as jnp
import pytest

from holojax.runtime import devices


def test_every_core_gets_a_call_and_the_order_is_kept(monkeypatch):
    monkeypatch.setattr(devices, "cores", lambda: 3)
    all_three = threading.Barrier(3, timeout=60)

    def run(i):
        all_three.wait()
        return i

    assert list(devices.overlapped(run, range(12))) == list(range(12))


def test_work_stays_a_few_calls_ahead_and_stops_at_an_error(monkeypatch):
    monkeypatch.setattr(devices, "cores", lambda: 1)
    begun = []

    def run(i):
        begun.append(i)
        return 1 / (2 - i)

    with pytest.raises(ZeroDivisionError):
        list(devices.overlapped(run, range(1000)))
    assert len(begun) <= 6


@pytest.mark.parametrize("double, dtype", [(False, "float32"), (True, "float64")])
def test_the_threads_take_the_callers_precision(double, dtype):
    with jax.enable_x64(double):
        assert [x.dtype for x in devices.overlapped(jnp.ones, [1, 1, 1])] == [dtype] * 3
