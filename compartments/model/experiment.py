"""Everything one solve needs, as a PyTree whose numbers carry the scenario file's key names."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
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
from compartments.model.outbreak import Outbreak
from compartments.model.population import Disease, Population
from compartments.model.strata import group_shares
from compartments.programmes.one_of import OneOf
from compartments.programmes.programme import Programme
from compartments.programmes.strategy import Strategy
from testing_terms import subclasses
from testing_terms.assay_keys import DILUTED_POOL_SIZE, LARGEST_POOL
from testing_terms.assays import Assay, ConstantAssay
from testing_terms.curves import Curve, curve_of
from testing_terms.programs import program
from testing_terms.protocols.individual import Individual
from testing_terms.ranges import Range, Real, is_traced


def _key(path: Any) -> str:
    """A leaf's path as the scenario's key."""
    return jax.tree_util.keystr(path, simple=True, separator=".").removeprefix("strategy.")


def no_testing(**keys: Any) -> Strategy:
    """A strategy that tests nobody, with any further keys, such as `isolation_days`."""
    return Strategy(Individual(), 1.0, tests_per_day=0.0, **keys)


class Experiment(eqx.Module):
    """Everything that a solve needs but its horizon.

    Args:
        population: The people, and who is infected on day 0.
        disease: Its stages and its transmission.
        assay: How a single test errs.
        strategy: The testing programme; by default, none.
        curve: The protocol's performance on the assay. Leave it out: `precomputed` sets it.
    """

    population: Population = eqx.field(default_factory=Population)
    disease: Disease = eqx.field(default_factory=Disease)
    assay: Assay = eqx.field(default_factory=ConstantAssay)
    strategy: Strategy = eqx.field(default_factory=no_testing)
    curve: Curve | None = None

    def parameters(self) -> dict[str, Any]:
        """Every number by its key, such as `disease.r0` or the strategy's `pool_size`."""
        return {_key(path): leaf for path, leaf in jax.tree.leaves_with_path(self)}

    def with_room(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, and for any share among them, the rest of its whole scaled to make room.

        Args:
            values: New numbers, by key.
        """
        values = dict(values)
        tables = [table for table in dict.fromkeys(map(share_table, values)) if table]
        current = self.parameters() if tables else {}
        for table in tables:
            stage = self.disease.stages.get(
                table[0].removeprefix("disease.stages.").removesuffix(".next")
            )
            if table[0] != "shares" and stage and any(s is None for s in stage.exits.values()):
                continue  # the exit that takes the rest makes room
            old = {key: value for key, value in current.items() if share_table(key) == table}
            unchanged = {key: value for key, value in old.items() if key not in values}
            room = sum(old.values()) - sum(values[key] for key in old if key in values)
            # Rounding must not leave a negative share.
            room = jnp.where(abs(room) < 1e-6, room - jax.lax.stop_gradient(room), room)
            total = sum(unchanged.values())
            # Where the rest have nothing, a single share can only change if they split the room.
            even = 1 / len(unchanged) if len(old) - 1 == len(unchanged) > 0 else 0.0
            for key, value in unchanged.items():
                part = jnp.where(total > 0, value / jnp.where(total > 0, total, 1), even)
                values[key] = room * part
        return values

    def replace(self, values: Mapping[str, Real]) -> Experiment:
        """With some numbers replaced, unchecked. Call `open_to` first if any is a date.

        Args:
            values: New numbers, by key. They may be traced.
        """
        values = self.with_room(values)
        return jax.tree.map_with_path(lambda path, leaf: values.get(_key(path), leaf), self)

    def with_strategy(self, **changes: Any) -> Experiment:
        """With some of the strategy's fields replaced, unchecked.

        Args:
            changes: The new fields.
        """
        return dataclasses.replace(self, strategy=dataclasses.replace(self.strategy, **changes))

    def fingerprinted(self) -> Experiment:
        """Marked with what a user's policy, protocol or assay computes now.

        Every public call does this first, so that no program compiled before an edit is used.
        """
        experiment, strategy = self, self.strategy
        protocol, assay = subclasses.fingerprinted(strategy.protocol, self.assay)
        if protocol is not strategy.protocol or assay is not self.assay:
            experiment = dataclasses.replace(self, assay=assay).with_strategy(protocol=protocol)
        if strategy.policy is not None:
            experiment = experiment.with_strategy(policy=strategy.policy.fingerprinted())
        return experiment

    def open_to(self, changing: Mapping[str, Any]) -> Experiment:
        """With the promises about dates that hold for it, and that make a solve faster.

        Args:
            changing: The keys that will be replaced, with their values, or None for any value.
        """
        strategy, numbers = self.strategy, {**self.parameters(), **changing}

        def known(*prefixes: str) -> NDArray:
            """The values of the keys that begin so, with NaN for any that is not known."""
            values = [value for key, value in numbers.items() if key.startswith(prefixes)]
            return np.hstack([[], *(np.nan if v is None or is_traced(v) else v for v in values)])

        def whole(*prefixes: str) -> bool:
            # A step that is not cut has no derivative by these days.
            may_change = any(key.startswith(prefixes) for key in changing)
            return not may_change and not (known(*prefixes) % 1).any()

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

    def ranges(self) -> dict[str, Range]:
        """The range that each number must keep, by its key."""
        ranges = {key: bounds for key in self.parameters() if (bounds := range_of(key))}
        if "pool_size" in ranges and self.assay.is_costly:
            ranges["pool_size"] = DILUTED_POOL_SIZE
        return ranges

    def joint_limits(self, owner: str = "strategy") -> Iterator[limits.Limit]:
        """The rules that join several numbers.

        Args:
            owner: What their messages call the strategy.
        """
        yield from limits.of_outbreak(self.population, self.disease)
        yield from limits.of_strategy(owner, self.strategy, self.strategy.rounds)

    def is_valid(self) -> Array:
        """Whether the numbers keep the scenario's rules. Works on tracers."""
        numbers = self.parameters()
        by_range: dict[Range, list[Any]] = {}
        for key, bounds in self.ranges().items():
            by_range.setdefault(bounds, []).append(numbers[key])
        kept = [
            bounds.holds(value).all()
            for bounds, values in by_range.items()
            for value in _joined(values)
        ]
        kept += [limit.holds for limit in self.joint_limits()]
        return functools.reduce(operator.and_, kept)

    def precomputed(self, resized: bool = False) -> Experiment:
        """Do the work that depends on the assay alone. Changing the assay then has no effect.

        Args:
            resized: Whether a single pool size may still change afterwards.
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
        """The protocol's performance on the assay, by prevalence and pool size."""
        if self.curve is not None:
            return self.curve
        largest = getattr(self.strategy.pool_size, "max_pool_size", LARGEST_POOL)
        return curve_of(
            self.strategy.protocol, self.assay, largest if self.one_size is None else None
        )

    def outbreak(self) -> Outbreak:
        """The population and the disease, made ready for the solvers."""
        return Outbreak.of(self.population, self.disease)

    def programme(self, population: Population) -> Programme:
        """The strategy, made ready for the solvers.

        Args:
            population: The people whom it screens.
        """
        people, shares = population.people, group_shares(population)
        return self.strategy.prepare(self.testing_curve(), people, population.groups, shares)

    def model(self) -> Model:
        """The equations, with all the work done that a solve needs only once."""
        return Model.of(self.outbreak(), self.programme(self.population))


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
    """The fastest daily rate in the model without testing, which bounds a usable step."""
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
    """A strategy and an assay for each distinct structure, without the outbreak."""
    index: Array
    """Which option this is."""

    @staticmethod
    def each(experiments: Sequence[Experiment]) -> list[Alternatives]:
        """An `Alternatives` for each experiment. They all compile to the same program."""

        def form(experiment: Experiment) -> Any:
            leaves, structure = jax.tree.flatten(experiment)
            return structure, tuple(np.shape(leaf) for leaf in leaves)

        labs = [_lab_only(experiment) for experiment in experiments]
        by_form = {form(lab): lab for lab in labs}
        return [
            Alternatives(
                experiment.population,
                experiment.disease,
                tuple((by_form | {form(lab): lab}).values()),
                np.asarray(list(by_form).index(form(lab))),  # type: ignore[arg-type]
            )
            for experiment, lab in zip(experiments, labs, strict=True)
        ]

    def _experiments(self) -> list[Experiment]:
        return [
            dataclasses.replace(option, population=self.population, disease=self.disease)
            for option in self.options
        ]

    def replace(self, values: Mapping[str, Real]) -> Alternatives:
        """With these numbers replaced in every option that has them."""
        changed = [experiment.replace(values) for experiment in self._experiments()]
        labs = tuple(map(_lab_only, changed))
        return Alternatives(changed[0].population, changed[0].disease, labs, self.index)

    @property
    def chosen(self) -> Experiment:
        return self._experiments()[int(self.index)]

    def is_valid(self) -> Array:
        return jnp.stack([experiment.is_valid() for experiment in self._experiments()])[self.index]

    def model(self) -> Model:
        programmes = OneOf(
            tuple(option.programme(self.population) for option in self.options), self.index
        )
        return Model.of(Outbreak.of(self.population, self.disease), programmes)
