"""A prior given as a dict or a list of distributions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior, check_names, require_within_limit
from unbiasedns.core.priors.entries import law_of
from unbiasedns.core.priors.laws import Fixed, Law, Missing
from unbiasedns.core.priors.marginals import Marginal

# The laws are tried at this place in the cube; any other would do.
TRIAL = 0.3
# Derivatives are taken over this step in the latent space, which is coarse enough for a Julian
# date.
DIFFERENCE = 1e-4


class _Known(Mapping[str, Array]):
    """The parameters found so far. It notes which of them are asked for."""

    def __init__(self, x: Array, columns: dict[str, int], asked: set[int]) -> None:
        self.x, self.columns, self.asked = x, columns, asked

    def add(self, law: Law, folded: Array, columns: slice) -> None:
        self.x[:, columns] = law.values(folded, self)
        self.columns.update(zip(law.names, range(columns.start, columns.stop), strict=True))

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise Missing(name)
        self.asked.add(self.columns[name])
        return self.x[:, self.columns[name]].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


class Distributions(Prior):
    both_tails = True

    def __init__(self, keys: list[Any], entries: list[Any], names: Any, periodic: Any) -> None:
        sizes = [len(key) if isinstance(key, tuple) else 1 for key in keys]
        require_within_limit(sum(sizes) - sum(isinstance(e, int | float) for e in entries))
        names = check_names(names, sum(sizes))
        groups: dict[int, tuple[Marginal, list[int], list[int]]] = {}
        self._laws: list[tuple[Law, slice, slice]] = []  # each with its coordinates and its columns
        self._columns: list[int] = []
        self._support, parts, column = np.zeros((len(names), 2)), [], 0
        wrapped = [periodic] if isinstance(periodic, str | int | np.integer) else periodic
        wrapped = [] if wrapped is None else list(wrapped)
        for size, entry in zip(sizes, entries, strict=True):
            columns, ndim = slice(column, column + size), len(self._columns)
            shared = id(entry) in groups and size == 1
            law = groups[id(entry)][0] if shared else law_of(names[columns], entry)
            if isinstance(law, Marginal):
                group = groups.setdefault(id(entry), (law, [], []))
                group[1].append(ndim)
                group[2].append(column)
                wrapped += [column] * (getattr(entry, "boundary", None) == "periodic")
            else:
                self._laws.append((law, slice(ndim, ndim + law.ndim), columns))
            self._columns += range(column, column + getattr(law, "ndim", 1))
            self._support[columns], column = law.support, column + size
            parts.append(law)
        if not self._columns:
            raise ValueError("every parameter of the prior is fixed; give one a distribution")
        self._groups, self._parents = list(groups.values()), set[int]()
        self._independent = {names[i]: i for _, _, columns in self._groups for i in columns}
        super().__init__(len(self._columns), names, wrapped, len(names))
        if all(isinstance(law, Fixed) for law, _, _ in self._laws):
            self.marginals = [part for part in parts if isinstance(part, Marginal)]
        self.description = "; ".join(part.description for part in parts)
        rough = (p.discrete if isinstance(p, Marginal) else not p.smooth for p in parts)
        self.differentiable = not any(rough)
        self._put_in_order()

    def _put_in_order(self) -> None:
        """Each law after those that it depends on, as a trial shows."""
        state, waiting, self._laws = np.full((2, self.ndim), TRIAL), self._laws, []
        known = self._independent_values(state)
        while waiting:
            needs = {}
            for law, coordinates, columns in waiting:
                try:
                    known.add(law, state[:, coordinates], columns)
                    self._laws.append((law, coordinates, columns))
                except Missing as missing:
                    needs[law.key] = missing.args[0]
            if len(needs) == len(waiting):
                raise _unresolved(needs, self.names)
            waiting = [entry for entry in waiting if entry[0].key in needs]

    def _independent_values(self, state: Array) -> _Known:
        x = np.empty((len(state), len(self.names)))
        for marginal, coordinates, columns in self._groups:
            x[:, columns] = marginal.value(state[:, coordinates])
        return _Known(x, dict(self._independent), self._parents)

    def transform(self, state: Array) -> Array:
        known = self._independent_values(state)
        for law, coordinates, columns in self._laws:
            try:
                known.add(law, state[:, coordinates], columns)
            except Missing as missing:
                raise _unresolved({law.key: missing.args[0]}, ()) from None
        return known.x

    def cut(self, state: Array) -> Array:
        cut, known = np.zeros(state.shape, bool), self._independent_values(state)
        for marginal, coordinates, _ in self._groups:
            cut[:, coordinates] = marginal.cut(state[:, coordinates])
        for law, own, columns in self._laws:
            cut[:, own] = law.cut(state[:, own], known)
            known.add(law, state[:, own], columns)
        return cut

    @property
    def columns_of_coordinates(self) -> list[int]:
        return self._columns

    def coordinate_of(self, column: int) -> int:
        if self.names[column] not in self._independent:
            raise ValueError(
                f"periodic has {self.names[column]!r}, which needs a distribution of its own"
            )
        return self._columns.index(column)

    def bounds(self) -> Array:
        return self._support

    def periods(self) -> Array:
        """The ends of the support, where those are known."""
        periods = super().periods()
        ends = self._support[periods[:, 0].astype(int)]
        return np.column_stack([periods[:, 0], np.where(np.isfinite(ends), ends, periods[:, 1:])])

    def pullback(self, state: Array, x: Array, gradient: Array) -> Array:
        if self.marginals and all(marginal.family == "norm" for marginal in self.marginals):
            return gradient[:, self._columns] * [marginal.scale for marginal in self.marginals]
        joint = {
            i
            for law, own, _ in self._laws
            if len(law.names) > 1
            for i in range(own.start, own.stop)
        }
        coupled = joint | {i for i, column in enumerate(self._columns) if column in self._parents}
        z, alone = cube.to_normal(state), ~np.isin(np.arange(self.ndim), list(coupled))

        def change(moved: Array) -> Array:
            shifted = np.where(moved, cube.from_normal(z + DIFFERENCE), state)
            return gradient * (self.transform(shifted) - x) / DIFFERENCE

        slopes = change(alone)[:, self._columns]  # each of these moves one parameter only
        for i in coupled:
            slopes[:, i] = change(np.arange(self.ndim) == i).sum(axis=1)
        return slopes


def _unresolved(needs: dict[Any, str], names: tuple[str, ...]) -> ValueError:
    for key, name in needs.items():
        if name not in names:
            return ValueError(f"prior[{key!r}] depends on {name!r}, which is no earlier parameter")
    chain = ", ".join(f"{key!r} on {name!r}" for key, name in needs.items())
    return ValueError(f"the prior has a cycle of dependence: {chain}")
