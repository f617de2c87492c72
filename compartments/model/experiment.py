"""Everything one solve needs, as a PyTree whose numbers carry the scenario file's key names."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.model.field import Model
from compartments.model.outbreak import Disease, Population
from compartments.programmes.programme import OneOf, Programme, Strategy
from testing_terms.assays import Assay
from testing_terms.curves import Curve, curve_of
from testing_terms.keys import LARGEST_POOL
from testing_terms.ranges import Real

Tree = TypeVar("Tree")


def as_floats(tree: Tree) -> Tree:
    """Make every number an array of one type, so that a changed value never recompiles."""
    dtype = jnp.result_type(float)

    def convert(leaf: Any) -> Any:
        return jnp.asarray(leaf, dtype) if isinstance(leaf, jax.Array) else np.asarray(leaf, dtype)

    return jax.tree.map(convert, tree)


def _key(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".").removeprefix("strategy.")


class Experiment(eqx.Module):
    population: Population
    disease: Disease
    assay: Assay
    strategy: Strategy
    curve: Curve | None = None
    """Set by `precomputed`."""

    def parameters(self) -> dict[str, Any]:
        """Every number by its key, such as `disease.r0` or the strategy's own `pool_size`."""
        return {_key(path): leaf for path, leaf in jax.tree.leaves_with_path(self)}

    def replace(self, values: Mapping[str, Real]) -> Experiment:
        return jax.tree.map_with_path(lambda path, leaf: values.get(_key(path), leaf), self)

    def with_strategy(self, **changes: Any) -> Experiment:
        return dataclasses.replace(self, strategy=dataclasses.replace(self.strategy, **changes))

    def precomputed(self, resized: bool = False) -> Experiment:
        """Do the work that depends on the assay alone. Changing the assay then has no effect.

        Nor may a single pool size change afterwards, unless `resized` says that it will.
        """
        curve = self.testing_curve()
        if self.one_size is not None and resized:
            curve = curve_of(self.strategy.protocol, self.assay, LARGEST_POOL)
        elif self.one_size is not None:
            curve = curve.fixed_at(self.one_size)
        return dataclasses.replace(self, curve=curve, strategy=self.strategy.with_table(curve))

    @property
    def one_size(self) -> Real | None:
        """The pool size, unless it follows a rule or a schedule."""
        size = self.strategy.pool_size
        return None if isinstance(size, eqx.Module) or np.ndim(size) else size

    def testing_curve(self) -> Curve:
        if self.curve is not None:
            return self.curve
        largest = getattr(self.strategy.pool_size, "max_pool_size", LARGEST_POOL)
        return curve_of(
            self.strategy.protocol, self.assay, largest if self.one_size is None else None
        )

    def programme(self) -> Programme:
        return self.strategy.prepare(self.testing_curve(), self.population.size)

    def model(self) -> Model:
        return Model.of(self.population, self.disease, self.programme())


class Alternatives(eqx.Module):
    """One experiment among several that differ in strategy, in a structure that all share."""

    options: tuple[Experiment, ...]
    index: Array

    @staticmethod
    def each(experiments: Sequence[Experiment]) -> list[Alternatives]:
        def form(experiment: Experiment) -> Any:
            leaves, structure = jax.tree.flatten(experiment)
            return structure, tuple(np.shape(leaf) for leaf in leaves)

        forms = {form(experiment): experiment for experiment in experiments}
        return [
            Alternatives(
                tuple({**forms, form(experiment): experiment}.values()),
                np.asarray(list(forms).index(form(experiment))),  # type: ignore[arg-type]
            )
            for experiment in experiments
        ]

    def model(self) -> Model:
        programmes = tuple(option.programme() for option in self.options)
        outbreaks = [(option.population, option.disease) for option in self.options]
        own = jax.tree.map(lambda *values: jnp.stack(values)[self.index], *outbreaks)
        return Model.of(own[0], own[1], OneOf(programmes, self.index))
