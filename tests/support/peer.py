"""`Slsqp` as the judge of a solution's quality."""

import numpy as np

import holojax as hj
from tests.support.compare import assert_close


def lead_on_slsqp(problem, found, starts, draws=None, **options):
    """Relative, in the mean objective of the first draws. It is NaN if only `Slsqp` serves one."""
    few = problem.select(slice(draws))
    theirs = np.asarray(hj.solve(few, hj.Slsqp(starts=starts), **options).objective)
    served = np.isfinite(theirs)
    lead = np.asarray(found.objective)[:draws][served].mean() / theirs[served].mean() - 1
    is_minimised = problem.objective == "power" or getattr(problem.objective, "minimise", False)
    return -lead if is_minimised else lead


def assert_slsqp_stays(problem, found, tolerance, **options):
    """From our designs it finds nothing better."""
    polished = hj.solve(problem, hj.Slsqp(), init=found, **options)
    assert_close(polished.objective, found.objective, tolerance)
