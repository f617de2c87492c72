"""Ct values by stage, as one normal mixture that a diluting assay can use."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.model.course import Course
from compartments.people.population import Disease
from testing_terms.dilution import DilutionAssay


def with_viral_loads(
    assay: DilutionAssay, disease: Disease, course: Course
) -> tuple[DilutionAssay, Array]:
    """The assay with the stages' Ct values, and the weights that pick each one's out of them.

    The mixture has a component for each compartment with a `ct`, and the assay's own components
    for the compartments without. The others in a pool are drawn from it as under a steady
    incidence with nobody isolated: a compartment weighs its detectability times its days.

    Returns:
        The assay, and weights of shape (1 + compartments, components). Row 0 is the mixture's.
    """
    layout, means, sds, has_ct = course.layout, [], [], []
    for name, stage in disease.course.items():
        if stage.ct is not None:
            has_ct.append(name)
            means.append(jnp.broadcast_to(jnp.asarray(stage.ct["mean"]), stage.substages))
            sds.append(jnp.full(stage.substages, stage.ct["sd"]))
    own = layout.within(has_ct)
    usual = jnp.asarray(assay.ct_weights)
    by_compartment = jnp.hstack([np.eye(len(own))[:, own], ~own[:, None] * usual / usual.sum()])
    detectable_days = jnp.atleast_2d(course.untested_days() * course.detectability).mean(axis=0)
    mixture = (detectable_days + 1e-12) @ by_compartment
    mixture /= mixture.sum()
    mixed = eqx.tree_at(
        lambda assay: (assay.ct_weights, assay.ct_means, assay.ct_sds),
        assay,
        (mixture, jnp.hstack([*means, *assay.ct_means]), jnp.hstack([*sds, *assay.ct_sds])),
    )
    return mixed, jnp.vstack([mixture, by_compartment])
