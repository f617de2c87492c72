"""Everything one solve needs, as a PyTree whose numbers carry the scenario file's key names."""

from __future__ import annotations

import dataclasses
import functools
import operator
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.inputs import limits
from compartments.inputs.group_keys import programme_names
from compartments.inputs.parameters import is_pool_size, range_of, share_table, without_group
from compartments.model.epidemic import Model
from compartments.model.equations import fastest_stated_flows
from compartments.model.outbreak import Outbreak, course_of
from compartments.model.promises import KnownDates
from compartments.model.viral_loads import with_viral_loads
from compartments.people.population import Disease, Population
from compartments.programmes.preparing import programmes_of
from compartments.programmes.programme import Programmes
from compartments.programmes.strategy import Strategy
from testing_terms import subclasses
from testing_terms.assay_keys import DILUTED_POOL_SIZE, LARGEST_POOL
from testing_terms.assays import Assay, ConstantAssay
from testing_terms.curves import Curve, curve_of
from testing_terms.dilution import DilutionAssay
from testing_terms.load_curves import load_curves_of
from testing_terms.programs import program
from testing_terms.protocols.individual import Individual
from testing_terms.ranges import Range, Real


def _key(path: Any) -> str:
    """A leaf's path as the scenario's key."""
    key = jax.tree_util.keystr(path, simple=True, separator=".")
    return re.sub(r"^(strategy\.|disease\.(?=flows\.))", "", key)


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
        assays: More assays by name, for a strategy or a group to choose.
        start_weekday: The weekday of day 0.
        group_curves: As `curve`, for each group that has keys of its own.
    """

    population: Population = eqx.field(default_factory=Population)
    disease: Disease = eqx.field(default_factory=Disease)
    assay: Assay = eqx.field(default_factory=ConstantAssay)
    strategy: Strategy = eqx.field(default_factory=no_testing)
    curve: Curve | None = None
    assays: Mapping[str, Assay] = eqx.field(default_factory=dict, converter=dict, kw_only=True)
    start_weekday: str = eqx.field(static=True, default="mon", kw_only=True)
    group_curves: Mapping[str, Curve] = eqx.field(default_factory=dict, kw_only=True)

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

    def _with_group_keys(self, group: str | None, **changes: Any) -> Experiment:
        """With some keys of one group replaced; for None, of the strategy."""
        if group is None:
            return self.with_strategy(**changes)
        groups = self.strategy.groups
        return self.with_strategy(groups=dict(groups) | {group: groups[group] | changes})

    def _programmes(self) -> dict[str | None, Experiment]:
        """By their `programme_names`, an experiment for each programme, without `groups`."""
        return {
            name: dataclasses.replace(
                self,
                strategy=self.strategy.for_group(name),
                curve=self.curve if name is None else self.group_curves.get(name),
                group_curves={},
            )
            if self.strategy.groups
            else self
            for name in programme_names(self.strategy.groups, self._group_names)
        }

    @property
    def _group_names(self) -> list[str]:
        return [] if self.population is None else list(self.population.groups)

    @property
    def strategies(self) -> list[Strategy]:
        """The strategy as it holds for the groups without keys of their own, and for each other."""
        return [programme.strategy for programme in self._programmes().values()]

    @property
    def chosen_assay(self) -> Assay:
        """The one that the strategy names, or else `assay`."""
        return self.assay if self.strategy.assay is None else self.assays[self.strategy.assay]

    @property
    def has_costly_assay(self) -> bool:
        """Whether any group is tested by an assay that is worth tabulating."""
        return any(programme.chosen_assay.is_costly for programme in self._programmes().values())

    def fingerprinted(self) -> Experiment:
        """Marked with what a user's policy, protocol or assay computes now.

        Every public call does this first, so that no program compiled before an edit is used.
        """
        experiment = self
        for group, programme in self._programmes().items():
            strategy, assay = programme.strategy, programme.chosen_assay
            protocol, marked = subclasses.fingerprinted(strategy.protocol, assay)
            if protocol is not strategy.protocol:
                owner = group if group and self.strategy.group_has(group, ["protocol"]) else None
                experiment = experiment._with_group_keys(owner, protocol=protocol)
            if marked is not assay and strategy.assay is None:
                experiment = dataclasses.replace(experiment, assay=marked)
            elif marked is not assay:
                assays = dict(experiment.assays) | {str(strategy.assay): marked}
                experiment = dataclasses.replace(experiment, assays=assays)
            if strategy.policy is not None:
                owner = group if group and self.strategy.group_has(group, ["policy"]) else None
                experiment = experiment._with_group_keys(
                    owner, policy=strategy.policy.fingerprinted()
                )
        return experiment

    def open_to(self, changing: Mapping[str, Any]) -> Experiment:
        """With the promises about dates that hold for it, and that make a solve faster.

        Args:
            changing: The keys that will be replaced, with their values, or None for any value.
        """
        experiment, strategy = self, self.strategy
        if "participation" in changing and strategy.participation is None:
            experiment = experiment.with_strategy(participation=np.ones(()))
        dates = KnownDates(self.parameters(), changing)
        stated_rounds = [(name, keys.get("rounds")) for name, keys in strategy.groups.items()]
        for group, rounds in [(None, strategy.rounds), *stated_rounds]:
            if rounds is not None:
                experiment = experiment._with_group_keys(group, rounds=dates.of_rounds(rounds))
        return dataclasses.replace(
            experiment,
            disease=dates.of_disease(self.disease),
            strategy=dates.of_strategy(experiment.strategy, self.strategies),
        )

    def ranges(self) -> dict[str, Range]:
        """The range that each number must keep, by its key."""
        ranges = {key: bounds for key in self.parameters() if (bounds := range_of(key))}
        for group, programme in self._programmes().items():
            if programme.chosen_assay.is_costly:
                has_own = group and self.strategy.group_has(group, ["pool_size", "levels"])
                prefix = f"groups.{group}." if has_own else ""
                sizes = [k for k in ranges if is_pool_size(k) and k == prefix + without_group(k)]
                ranges |= dict.fromkeys(sizes, DILUTED_POOL_SIZE)
        return ranges

    def joint_limits(self, owner: str = "strategy") -> Iterator[limits.Limit]:
        """The rules that join several numbers.

        Args:
            owner: What their messages call the strategy.
        """
        yield from limits.of_outbreak(self.population, self.disease, self.disease.flows)
        yield from limits.of_strategy(owner, self.strategy)
        for group in self.strategy.groups:
            yield from limits.of_strategy(f"{owner}.groups.{group}", self.strategy.for_group(group))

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
            resized: Whether a stated pool size may still change afterwards.
        """
        experiment, curves = self, dict[Any, Curve]()
        for group, programme in self._programmes().items():
            strategy = programme.strategy
            if strategy.stated_sizes is not None and resized:
                curves[group] = programme._curve_up_to(LARGEST_POOL)
            else:
                curves[group] = strategy.at_stated_sizes(programme.testing_curve())
            if isinstance(strategy.pool_size, eqx.Module) and strategy.policy is None:
                rule = strategy.with_table(curves[group]).pool_size
                experiment = experiment._with_group_keys(group, pool_size=rule)
        return dataclasses.replace(experiment, curve=curves.pop(None, None), group_curves=curves)

    @property
    def is_precomputed(self) -> bool:
        """Whether it has the tables that `precomputed` makes."""
        return self.curve is not None or bool(self.group_curves)

    def stales_tables(self, keys: Iterable[str]) -> bool:
        """Whether changing any of these keys makes those tables stale.

        Args:
            keys: Their paths.
        """
        prefixes = ("assay.", "assays.", *["disease.stages."] * self._tells_loads_apart)
        return any(key.startswith(prefixes) for key in keys)

    @property
    def _tells_loads_apart(self) -> bool:
        assays = [programme.chosen_assay for programme in self._programmes().values()]
        dilutes = any(isinstance(assay, DilutionAssay) for assay in assays)
        return dilutes and self.disease is not None and self.disease.has_viral_loads

    @property
    def shape(self) -> tuple[int, int]:
        """How many compartments, and how many strata."""
        strategies = self.strategies
        parts = max(1 if part.rota is None else part.rota.cohorts for part in strategies)
        parts += any(part.participation is not None for part in strategies)
        return sum(self.disease.graph.substages) + 1, max(len(self.population.groups), 1) * parts

    @property
    def one_size(self) -> Real | None:
        """The pool size, unless it follows a rule, a schedule or levels."""
        return None if self.strategy.levels else self.strategy.stated_sizes

    def assay_with_loads(self) -> tuple[Any, Array | None]:
        """The chosen assay with the stages' Ct values, and `with_viral_loads`' weights or None."""
        assay = self.chosen_assay
        if not isinstance(assay, DilutionAssay) or not self._tells_loads_apart:
            return assay, None
        course = course_of(self.population, self.disease, assay.detectability)
        return with_viral_loads(assay, self.disease, course)

    def _curve_up_to(self, largest_pool: int | None) -> Curve:
        assay, own_weights = self.assay_with_loads()
        if own_weights is None:
            return curve_of(self.strategy.protocol, assay, largest_pool)
        return load_curves_of(self.strategy.protocol, assay, own_weights, largest_pool)

    def testing_curve(self) -> Curve:
        """The strategy's own protocol's performance on its assay, by prevalence and pool size."""
        if self.curve is not None:
            return self.curve
        largest = getattr(self.strategy.pool_size, "max_pool_size", LARGEST_POOL)
        return self._curve_up_to(largest if self.strategy.stated_sizes is None else None)

    def outbreak(self) -> Outbreak:
        """The population and the disease, made ready for the solvers, without any programme."""
        return Outbreak.of(self.population, self.disease)

    def programme(self, population: Population) -> Programmes:
        """The strategy, made ready for the solvers.

        Args:
            population: The people whom it screens.
        """
        programmes = dataclasses.replace(self, population=population)._programmes()

        def lab_of(name: str | None) -> tuple[Assay, Curve]:
            return programmes[name].chosen_assay, programmes[name].testing_curve()

        return programmes_of(self.strategy, population, self.start_weekday, lab_of)

    def model(self) -> Model:
        """The equations, with all the work done that a solve needs only once."""
        return model_of(self.population, self.disease, self.programme(self.population))


def model_of(population: Population, disease: Disease, programme: Programmes) -> Model:
    """An outbreak under a programme that is ready."""
    return Model.of(Outbreak.of(population, disease, programme), programme)


def _joined(values: list[Any]) -> list[Array]:
    """Many numbers as one array, so that they compile to one check."""
    return [jnp.hstack(values)] if len(values) > 16 else list(map(jnp.asarray, values))


_precomputed = program(Experiment.precomputed)


def with_tables(experiment: Experiment, changing: Collection[str] = ()) -> Experiment:
    """Tabulate what the `changing` keys leave alone, or every solve would redo it."""
    if experiment.stales_tables(changing):
        return experiment
    needs_outbreak = experiment._tells_loads_apart or experiment.strategy.groups
    lab = experiment if needs_outbreak else lab_only(experiment)
    tables = _precomputed(lab, any(map(is_pool_size, changing)))
    return dataclasses.replace(tables, population=experiment.population, disease=experiment.disease)


@program
def fastest_untested_rate(population: Population, disease: Disease) -> Array:
    """The fastest daily rate in the model without testing, which bounds a usable step."""
    outbreak = Outbreak.of(population, disease)
    return outbreak.fastest_rate(outbreak.highest_transmission_rate) + fastest_stated_flows(disease)


def lab_only(experiment: Experiment) -> Experiment:
    """Without the outbreak, so that one compiled program serves any."""
    return dataclasses.replace(experiment, population=None, disease=None)  # type: ignore[arg-type]
