"""Beams that are not free: under a mask, held, or heard by too many probes to follow them all.

`Joint`'s beams follow ψ, so that what the receivers hear stays as it is. Under a mask each beam
does so with its own feeds, so every matrix of that step has an axis for the beams before its lanes.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, eye
from holojax.model.beam_mask import Mask


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Structure:
    """What is known of W while a program is traced.

    Attributes:
        is_held: whether W is given.
        followed: how many receivers, from the first, the beams follow; None for all.
    """

    mask: Mask | None = None
    is_held: bool = False
    followed: int | None = None

    @staticmethod
    def of(mask: Mask | None, followed: int | None, *, is_held: bool) -> "Structure":
        found = Structure(None if is_held else mask, is_held, followed)
        return found if found.has_following else dataclasses.replace(found, followed=1)

    @property
    def is_free(self) -> bool:
        return self == Structure()

    @property
    def following(self) -> np.ndarray:
        """`[beams or 1, 1]`. A beam on one feed has no shape to change, and does not follow."""
        if self.mask is None:
            return np.full((1, 1), not self.is_held)
        return np.sum(self.mask, 0)[:, None] > 1

    @property
    def has_following(self) -> bool:
        return bool(self.following.any())

    @property
    def needs_nulling(self) -> bool:
        """Whether several beams do not follow ψ, which alone can then keep them apart."""
        return self.leaking > 1

    @property
    def leaking(self) -> int:
        """How many beams have one feed, so that only ψ can null their interference."""
        return 0 if self.mask is None else int((np.sum(self.mask, 0) == 1).sum())

    @property
    def has_own_matrices(self) -> bool:
        """Whether each beam has its own B⁻¹ and Γ."""
        return self.mask is not None and self.has_following

    def feeds(self, count: int) -> int:
        """The fewest on which a beam follows, of so many."""
        if self.mask is None:
            return count
        return int(np.sum(self.mask, 0)[self.following[:, 0]].min(initial=count))

    def allowed(self, w: Cx) -> Cx:
        """`[..., L, beams, lanes]`, with 0 where W cannot change."""
        if self.is_held:
            return w * 0.0
        return w if self.mask is None else w * np.array(self.mask)[..., None]

    def of_following(self, x: Cx) -> Cx:
        """`[..., beams, lanes]`, with 0 for the other beams."""
        return x if self.following.all() else x * self.following

    def _following_feeds(self) -> np.ndarray:
        return np.array(self.mask)[..., None] & self.following[None]

    def inverse(self, matrix: Cx) -> Cx:
        """Of B; for each beam, of its feeds' part of B."""
        if not self.has_own_matrices:
            return invert(matrix)
        feeds = self._following_feeds()
        both = feeds[:, None] & feeds[None]
        own = matrix[:, :, None] * both
        return invert(Cx(own.re + jnp.where(both, 0, eye(len(feeds))[..., None]), own.im)) * both

    def steering(self, h: Cx, metric: Cx | None) -> Cx:
        """B⁻¹Hᴴ, from that inverse or None for the identity."""
        if not self.has_following:
            return h.H * 0.0
        back = h.H[:, :, None] * self._following_feeds()[:, None] if self.has_own_matrices else h.H
        return back if metric is None else metric @ back

    def weighed(self, x: Cx, metric: Cx | None) -> Cx:
        """Likewise B⁻¹x, for an x of W's shape."""
        return self.of_following(self.allowed(x if metric is None else metric @ x))
