"""Array shapes, for annotations.

N counts the elements, L the feeds, K and G the information and harvesting users, M the probes, and
`beams` is `Problem.beams`. Leading axes `...` are the batch, and broadcast as in NumPy.
"""

from typing import Any, TypeAlias

from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int, Integer, Num, Real

ELEMENT_ORDER = "row by row, from the bottom left"
"""How an axis of length N runs over the surface."""

Beams: TypeAlias = Num[ArrayLike, "... L beams"]
Amplitudes: TypeAlias = Real[ArrayLike, "... N"]
Scalar: TypeAlias = Real[ArrayLike, ""]
Index: TypeAlias = Integer[ArrayLike, ""]

FloatPerDraw: TypeAlias = Float[Array, "..."]
FlagPerDraw: TypeAlias = Bool[Array, "..."]
CountPerDraw: TypeAlias = Int[Array, "..."]
PerIdUser: TypeAlias = Float[Array, "... K"]
PerEhUser: TypeAlias = Float[Array, "... G"]
FoundBeams: TypeAlias = Complex[Array, "... L beams"]
FoundAmplitudes: TypeAlias = Float[Array, "... N"]

# A record takes any array, list or number, and holds a JAX array; hence `Any` inside these.
IdChannels: TypeAlias = Num[Any, "... K N"]
EhChannels: TypeAlias = Num[Any, "... G N"]
ProbeChannels: TypeAlias = Num[Any, "... M N"]
FeedMatrix: TypeAlias = Num[Any, "... N L"]
CouplingMatrix: TypeAlias = Num[Any, "... N N"]
