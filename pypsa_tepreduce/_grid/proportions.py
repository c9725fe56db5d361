"""The proportions of a store and its links, none of which earns anything without the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from .._common.arrays import Array
from .sizes import Sizes

_SMALL_PART = 0.05  # of a store's capital; a part that costs less is steered as if it cost that
_RELUCTANCE = 1e-3  # to leave the first try, as a share of a part's cost


class Parts(NamedTuple):
    """Sizes, each of which is a part of some `store`."""

    sizes: Sizes
    store: Array

    def total(self, values: Array) -> Array:
        """By part: the sum over its store."""
        return np.bincount(self.store, values)[self.store]

    @property
    def is_alone(self) -> Array:
        return self.total(np.ones(len(self.store))) == 1

    def is_held(self, size: Array, rents: Array, cost: Array) -> Array:
        """Whether a limit keeps each part from following its rent. A size of 0 may still be tried."""
        least, most = self.sizes.least, self.sizes.most
        return np.where(rents > cost, size >= most, (size <= least) & (least > 0)) | (least == most)

    def gains(self, size: Array, rents: Array, cost: Array) -> tuple[Array, Array]:
        """The share of its cost that each part's store gains, and how much more the part itself does.

        A part that is held counts as a store by itself.
        """
        is_held = self.is_held(size, rents, cost)
        apart = self._replace(
            store=np.where(is_held, self.store.max() + 1 + np.arange(len(size)), self.store)
        )
        capital = np.abs(cost).clip(min=1e-9) * size.clip(min=1e-9)
        surplus = (rents - cost) * size.clip(min=1e-9)
        whole = apart.total(surplus) / apart.total(capital)
        own = (surplus - whole * capital) / (capital + _SMALL_PART * apart.total(capital))
        return whole, own.clip(-1, 1)

    def fairest_mix(self, rents: Array, counts: Array, stores: int) -> Array:
        """Try × store: the weights under which its best paid part earns least, given try × part `rents`.

        Only the parts that count are compared. Where nothing speaks against it, the first try is taken.
        """
        tries = len(rents)
        part = np.flatnonzero(counts)
        of_store = sparse.eye_array(stores, format="csr")[self.store[part]]
        shares = rents[:, part] / self.sizes.cost[part]
        paid = sparse.hstack([*(sparse.diags_array(own) @ of_store for own in shares), -of_store])
        adding = sparse.hstack([sparse.eye_array(stores)] * tries + [sparse.csr_array((stores, stores))])
        cost = np.repeat([0, *[_RELUCTANCE] * (tries - 1), 1], stores)
        least = np.repeat([0] * tries + [1], stores)
        limits = np.column_stack([least, np.full(len(least), np.inf)])
        found = optimize.linprog(cost, paid, np.zeros(len(part)), adding, np.ones(stores), limits)
        return np.reshape(found.x[:-stores], (tries, stores)) if found.success else np.eye(tries, 1)
