"""Strategies that are compared, in one structure, so that they share a compiled program."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.model.epidemic import Model
from compartments.model.experiment import Experiment, lab_only, model_of
from compartments.people.population import Disease, Population
from compartments.programmes.several import OneOf
from testing_terms.ranges import Real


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

        labs = [lab_only(experiment) for experiment in experiments]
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
        labs = tuple(map(lab_only, changed))
        return Alternatives(changed[0].population, changed[0].disease, labs, self.index)

    @property
    def chosen(self) -> Experiment:
        return self._experiments()[int(self.index)]

    @property
    def shape(self) -> tuple[int, int]:
        """The compartments and the strata of the program that all the options share."""
        return max(experiment.shape for experiment in self._experiments())

    def is_valid(self) -> Array:
        return jnp.stack([experiment.is_valid() for experiment in self._experiments()])[self.index]

    def model(self) -> Model:
        options = tuple(option.programme(self.population) for option in self._experiments())
        return model_of(self.population, self.disease, OneOf(options, self.index))
