"""Everything one solve needs, as a PyTree whose numbers carry the scenario file's key names."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.inputs import limits
from compartments.inputs.parameters import range_of, share_table
from compartments.model.epidemic import Model
from compartments.model.outbreak import Outbreak, group_shares
from compartments.model.population import Disease, Population
from compartments.programmes.one_of import OneOf
from compartments.programmes.programme import Programme
from compartments.programmes.strategy import Strategy
from testing_terms.assay_keys import DILUTED_POOL_SIZE, LARGEST_POOL
from testing_terms.assays import Assay, ConstantAssay
from testing_terms.curves import Curve, curve_of
from testing_terms.programs import program
from testing_terms.protocols.individual import Individual
from testing_terms.ranges import Range, Real, is_traced


def _key(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".").removeprefix("strategy.")


def no_testing(**keys: Any) -> Strategy:
    return Strategy(Individual(), 1.0, tests_per_day=0.0, **keys)


class Experiment(eqx.Module):
    """A population, a disease, an assay and one strategy; by default, no testing."""

    population: Population = eqx.field(default_factory=Population)
    disease: Disease = eqx.field(default_factory=Disease)
    assay: Assay = eqx.field(default_factory=ConstantAssay)
    strategy: Strategy = eqx.field(default_factory=no_testing)
    curve: Curve | None = None
    """Set by `precomputed`."""

    def parameters(self) -> dict[str, Any]:
        """Every number by its key, such as `disease.r0` or the strategy's own `pool_size`."""
        return {_key(path): leaf for path, leaf in jax.tree.leaves_with_path(self)}

    def with_room(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, and for any share among them, the rest of its whole scaled to make room."""
        values = dict(values)
        tables = [table for table in dict.fromkeys(map(share_table, values)) if table]
        current = self.parameters() if tables else {}
        for table in tables:
            stage = self.disease.stages.get(
                table[0].removeprefix("disease.stages.").removesuffix(".next")
            )
            if table[0] != "shares" and stage and any(s is None for s in stage.exits.values()):
                continue
            old = {key: value for key, value in current.items() if share_table(key) == table}
            others = {key: value for key, value in old.items() if key not in values}
            room = sum(old.values()) - sum(values[key] for key in old if key in values)
            room, held = (
                jnp.where(abs(room) < 1e-6, room - jax.lax.stop_gradient(room), room),
                sum(others.values()),
            )
            # Where the others have nothing, one share alone can only change if they split the rest.
            even = (len(old) == len(others) + 1) / max(len(others), 1)
            for key, value in others.items():
                values[key] = room * jnp.where(held > 0, value / jnp.where(held > 0, held, 1), even)
        return values

    def replace(self, values: Mapping[str, Real]) -> Experiment:
        values = self.with_room(values)
        return jax.tree.map_with_path(lambda path, leaf: values.get(_key(path), leaf), self)

    def with_strategy(self, **changes: Any) -> Experiment:
        return dataclasses.replace(self, strategy=dataclasses.replace(self.strategy, **changes))

    def open_to(self, changing: Mapping[str, Any]) -> Experiment:
        """Shaped for its own dates and for those in `changing`, where None stands for any."""
        strategy, numbers = self.strategy, {**self.parameters(), **changing}

        def known(*keys: str) -> NDArray:
            given = [value for key, value in numbers.items() if key.startswith(keys)]
            return np.hstack([[], *(np.nan if v is None or is_traced(v) else v for v in given)])

        def whole(*keys: str) -> bool:
            # A step that is not cut has no derivative by these days.
            return (
                not any(key.startswith(keys) for key in changing) and not (known(*keys) % 1).any()
            )

        if (rounds := strategy.rounds) is not None:
            every = known("rounds.every_days")
            usable = every[(every >= 1) & (every < np.inf)]
            rounds = dataclasses.replace(rounds, shortest=int(min(usable, default=1)))
        on_whole_days = not strategy.scheduled or whole("start_day", "period_days")
        disease = dataclasses.replace(
            self.disease, on_whole_days=whole("disease.transmission_days")
        )
        return dataclasses.replace(self, disease=disease).with_strategy(
            rounds=rounds, on_whole_days=on_whole_days
        )

    def is_valid(self) -> Array:
        """Whether the numbers keep the scenario's rules. Works on tracers."""
        by_range: dict[Range, list[Any]] = {}
        for key, value in self.parameters().items():
            diluted = key == "pool_size" and self.assay.is_costly
            if bounds := DILUTED_POOL_SIZE if diluted else range_of(key):
                by_range.setdefault(bounds, []).append(value)
        kept = [
            bounds.holds(value).all()
            for bounds, values in by_range.items()
            for value in _joined(values)
        ]
        kept += [limit.holds for limit in limits.of_outbreak(self.population, self.disease)]
        kept += [
            limit.holds for limit in limits.of_strategy("", self.strategy, self.strategy.rounds)
        ]
        return functools.reduce(operator.and_, kept)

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
    def shape(self) -> tuple[int, int]:
        """How many compartments, and how many groups."""
        return sum(self.disease.graph.substages) + 1, max(len(self.population.groups), 1)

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

    def outbreak(self) -> Outbreak:
        return Outbreak.of(self.population, self.disease)

    def programme(self, population: Population) -> Programme:
        people = population.people, population.groups, group_shares(population)
        return self.strategy.prepare(self.testing_curve(), *people)

    def model(self) -> Model:
        return Model.of(
            self.outbreak(), self.programme(self.population), self.disease.isolation_cures
        )


def _joined(values: list[Any]) -> list[Array]:
    """Many numbers as one array, so that they compile to one check."""
    return [jnp.hstack(values)] if len(values) > 16 else list(map(jnp.asarray, values))


def changes_assay(*changes: Collection[str]) -> bool:
    """Whether setting any of these keys makes the assay's tables stale."""
    return any(key.startswith("assay.") for keys in changes for key in keys)


_precomputed = program(Experiment.precomputed)


def with_tables(experiment: Experiment, changing: Collection[str] = ()) -> Experiment:
    """Tabulate what the `changing` keys leave alone, or every solve would redo it."""
    if changes_assay(changing):
        return experiment
    tables = _precomputed(_lab_only(experiment), "pool_size" in changing)
    return dataclasses.replace(experiment, curve=tables.curve, strategy=tables.strategy)


@program
def fastest_untested_rate(population: Population, disease: Disease) -> Array:
    outbreak = Outbreak.of(population, disease)
    factors = outbreak.transmission_factors
    return outbreak.fastest_rate(outbreak.base_rate * (1 if factors is None else factors.max()))


def _lab_only(experiment: Experiment) -> Experiment:
    """Without the outbreak, so that one compiled program serves any."""
    return dataclasses.replace(experiment, population=None, disease=None)  # type: ignore[arg-type]


class Alternatives(eqx.Module):
    """One experiment among several that differ in strategy, in a structure that all share."""

    population: Population
    disease: Disease
    options: tuple[Experiment, ...]
    index: Array

    @staticmethod
    def each(experiments: Sequence[Experiment]) -> list[Alternatives]:
        def form(experiment: Experiment) -> Any:
            leaves, structure = jax.tree.flatten(experiment)
            return structure, tuple(np.shape(leaf) for leaf in leaves)

        labs = [(form(lab), lab) for lab in map(_lab_only, experiments)]
        return [
            Alternatives(
                experiment.population,
                experiment.disease,
                tuple(dict([*labs, own]).values()),
                np.asarray(list(dict(labs)).index(own[0])),  # type: ignore[arg-type]
            )
            for experiment, own in zip(experiments, labs, strict=True)
        ]

    def _wholes(self) -> list[Experiment]:
        return [
            dataclasses.replace(option, population=self.population, disease=self.disease)
            for option in self.options
        ]

    def replace(self, values: Mapping[str, Real]) -> Alternatives:
        wholes = [whole.replace(values) for whole in self._wholes()]
        labs = tuple(map(_lab_only, wholes))
        return Alternatives(wholes[0].population, wholes[0].disease, labs, self.index)

    @property
    def chosen(self) -> Experiment:
        return self._wholes()[int(self.index)]

    def is_valid(self) -> Array:
        return jnp.stack([whole.is_valid() for whole in self._wholes()])[self.index]

    def model(self) -> Model:
        programmes = OneOf(
            tuple(option.programme(self.population) for option in self.options), self.index
        )
        return Model.of(
            Outbreak.of(self.population, self.disease), programmes, self.disease.isolation_cures
        )
