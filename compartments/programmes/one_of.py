"""One of several unlike programmes, picked at run time so that all share one compilation."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.programmes.programme import OPEN_ENDED, Programme, Screening, Setting
from testing_terms.ranges import Real


class OneOf(eqx.Module):
    """Acts as `options[index]`. Each member is that of `Programme`.

    Those that shape the compiled program, such as `has_rounds`, hold if they do for any option.
    """

    options: tuple[Programme, ...]
    index: Array

    def _pick(self, read: Callable[[Programme], Any]) -> Any:
        results = [read(option) for option in self.options]
        return jax.tree.map(lambda *values: jnp.stack(values)[self.index], *results)

    @property
    def has_rounds(self) -> bool:
        return any(option.has_rounds for option in self.options)

    @property
    def has_daily(self) -> bool:
        return any(option.has_daily for option in self.options)

    @property
    def is_daily(self) -> Array:
        return self._pick(lambda option: option.is_daily)

    @property
    def has_policy(self) -> bool:
        return any(option.has_policy for option in self.options)

    @property
    def changes_within_days(self) -> bool:
        return any(option.changes_within_days for option in self.options)

    @property
    def cycle_days(self) -> Array:
        return self._pick(lambda option: option.cycle_days)

    def round_days(self, horizon: int) -> Array:
        by_option = [option.round_days(horizon) for option in self.options]
        most = max(map(len, by_option))
        padded = [
            jnp.pad(days, (0, most - len(days)), constant_values=OPEN_ENDED) for days in by_option
        ]
        return jnp.stack(padded)[self.index]

    def daily(self, screening: Screening) -> Screening:
        return screening.times(self.is_daily) if self.has_rounds else screening

    @property
    def edges(self) -> Array:
        most = max(len(option.edges) for option in self.options)
        return self._pick(
            lambda option: jnp.pad(option.edges, (0, most - len(option.edges)), mode="edge")
        )

    @property
    def isolation_days(self) -> Array:
        return jnp.stack([option.isolation_days for option in self.options])[self.index]

    @property
    def wait_days(self) -> Array | None:
        if all(option.wait_days is None for option in self.options):
            return None
        return self._pick(
            lambda option: jnp.zeros(()) if option.wait_days is None else option.wait_days
        )

    def setting_at(self, day: Real) -> Setting:
        return self._pick(lambda option: option.setting_at(day))

    def setting_after(self, edges_passed: Array | int) -> Setting:
        return self._pick(lambda option: option.setting_after(edges_passed))

    def setting_over(self, first_day: Real, length: float, horizon: Real = OPEN_ENDED) -> Setting:
        return self._pick(lambda option: option.setting_over(first_day, length, horizon))

    def busiest_setting(self) -> Setting:
        return self._pick(Programme.busiest_setting)

    @jax.jit  # so that a solver traces the options once, not once a stage
    def screening(self, day: Real, setting: Setting, prevalence: Array, active: Array) -> Screening:
        return self._pick(lambda option: option.screening(day, setting, prevalence, active))
