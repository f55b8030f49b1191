"""Beamformer design for holographic surfaces that send data and wireless power at once.

Draw a `Problem` from a `Scenario`, or read one with `read_channels`, and pass it to `solve`. Powers
are in watts. Precision follows the channels. Importing holojax changes no JAX setting, so switch
`jax_enable_x64` on yourself for float64.
"""

import importlib.metadata

from holojax import algorithms, plot
from holojax.io.readers.channels import read_channels
from holojax.io.sweeps.results import open_results
from holojax.model.evaluate import evaluate
from holojax.model.evaluation import Evaluation
from holojax.model.link import Link
from holojax.model.own_goals import Constraint, Objective
from holojax.model.per_draw import PerDraw
from holojax.model.problem import Problem
from holojax.model.responses.base import Response
from holojax.model.responses.tabulated import Tabulated
from holojax.model.solution import Solution, Status
from holojax.model.surfaces.base import Surface
from holojax.model.surfaces.network import Network
from holojax.model.surfaces.stack import Stack
from holojax.model.variables import Variable
from holojax.physics.coupling import is_passive, mutual_impedance
from holojax.physics.patterns import holographic_pattern
from holojax.physics.scenario import Scenario
from holojax.runtime.cache import cache_programs
from holojax.runtime.fingerprint import remember as _remember_source
from holojax.runtime.versions import refuse_faulty_jax as _refuse_faulty_jax
from holojax.solvers.alternating.admm import Admm
from holojax.solvers.alternating.socp import Socp
from holojax.solvers.bound.upper import upper_bound
from holojax.solvers.joint.solver import Joint
from holojax.solvers.method import Method
from holojax.solvers.slsqp.solver import Slsqp
from holojax.solvers.solve import solve
from holojax.studies.batches import simulate
from holojax.studies.campaign import sweep
from holojax.studies.schemes import Trial
from holojax.text.units import db, dbm, to_db, to_dbm

_refuse_faulty_jax()
_remember_source()

__version__ = importlib.metadata.version("holojax")

__all__ = [
    "Admm",
    "Constraint",
    "Evaluation",
    "Joint",
    "Link",
    "Method",
    "Network",
    "Objective",
    "PerDraw",
    "Problem",
    "Response",
    "Scenario",
    "Slsqp",
    "Socp",
    "Solution",
    "Stack",
    "Status",
    "Surface",
    "Tabulated",
    "Trial",
    "Variable",
    "algorithms",
    "cache_programs",
    "db",
    "dbm",
    "evaluate",
    "holographic_pattern",
    "is_passive",
    "mutual_impedance",
    "open_results",
    "plot",
    "read_channels",
    "simulate",
    "solve",
    "sweep",
    "to_db",
    "to_dbm",
    "upper_bound",
]
