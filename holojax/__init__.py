"""Beamformer design for holographic surfaces that send data and wireless power at once."""

from holojax import algorithms
from holojax.metrics import Evaluation, evaluate
from holojax.physics.coupling import is_passive, mutual_impedance
from holojax.physics.patterns import holographic_pattern
from holojax.physics.scenario import Scenario
from holojax.problem import Problem
from holojax.solution import Solution, Status
from holojax.solvers.admm import Admm
from holojax.solvers.joint import Joint
from holojax.solvers.socp import Socp
from holojax.solvers.solve import solve
from holojax.units import db, dbm, to_db, to_dbm
