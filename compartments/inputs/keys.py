"""The model's keys. Its PyTrees and the scenario's tables both inherit them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from compartments.inputs import slpir
from compartments.inputs.moves import DAY, MeasureKeys, stage_name
from compartments.inputs.stages import FACTOR, MAX_SUBSTAGES, Graph, StageKeys
from compartments.inputs.weekdays import weekday, weekdays
from testing_terms.assay_keys import POOL_SIZE, STAGES, Staged
from testing_terms.ranges import COUNT, SHARE, ByName, Key, ListOf, Range, Real, switch

CAPACITIES = ("tests_per_day", "people_per_day")
MAX_GROUPS = 30
MAX_COHORTS = 28
MAX_STRATA = 240
"""Groups times the parts of each: its cohorts, and those who never come."""
MAX_LEVELS = 6
MAX_PERIODS = 3650
YEAR = 365
REPRODUCTION_KEYS = ("transmission_rate", "observed_r", "r0")
"""Each sets β, and a disease states at most one."""
START_WEEKDAY = Key("The weekday of day 0.", weekday)
HORIZON = Range(1, 3650, "Give the days to simulate; the limit is ten years.", whole=True)
POPULATION = Range(1, 1e11, "Give the number of people.")
TOLERANCE = Range(1e-15, 0.01, "Try 1e-8.")
STEPS_PER_DAY = Range(1, 1024, "Try 1, and double it for more accuracy.", whole=True)
CYCLE_DAYS = Range(1, 365, "Give a number of days.", whole=True)

_COMMUNITY = Range(1, 1e7, "Give the number of people; use compare for more.", whole=True)
_R0 = Range(0, 100, "Give the infections caused by one case, such as 1.8.")
_BETA = Range(0, 1e6, "Give the infections per contact, or without groups per day.")
_SWING = Range(0, 0.95, "Give a share of the yearly mean, such as 0.2.")
_DAY_OF_YEAR = Range(0, YEAR, "Count the days from day 0 to the next peak.")
_CONTACT = Range(0, 1e6, "Give the contacts a day, such as 2.5.")
_CONTACTS = ListOf(ListOf(_CONTACT, MAX_GROUPS), MAX_GROUPS)
_BY_STAGE = ByName(ByName(ListOf(COUNT, MAX_SUBSTAGES, or_single=True)), or_single=False)
_PERIOD = Range(1, 3650, "Give the days in a period, such as 7.")
_COHORTS = Range(1, MAX_COHORTS, "Give the parts that take turns, such as 3.", whole=True)
_WINDOW = Range(1, 60, "Give a number of days, such as 7.", whole=True)
_KNOTS = ListOf(DAY, 400)
_FACTORS = ListOf(Range(0, 100, "Give a multiple of r0, such as 0.6."), _KNOTS.most)
_CAPACITY = ListOf(COUNT, MAX_PERIODS, or_single=True)
_WAITS = ListOf(
    Range(0, 60, "Give the days to a result; six hours is 0.25."), STAGES, or_single=True
)


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class GroupKeys:
    """The keys of a group in `[population.groups]`."""

    size: Annotated[Real, Key("Its people.", POPULATION)]
    susceptibility: Annotated[Real, Key("A factor on its force of infection.", FACTOR)] = 1.0


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class PopulationKeys(slpir.InitialKeys):
    """The keys of `[population]`."""

    size: Annotated[Real, Key("People in all.", POPULATION)] = 10_000_000.0
    initial_latent: Annotated[Real, Key("People in the first stage on day 0.", COUNT)] = 1000.0
    initial_recovered: Annotated[Real, Key("Recovered on day 0.", COUNT)] = 0.0
    initial_isolated: Annotated[Real, Key("Isolated on day 0, and infected.", COUNT)] = 0.0
    initial_isolated_susceptible: Annotated[Real, Key("Isolated, and not.", COUNT)] = 0.0
    initial_by_stage: Annotated[Any, Key("More people in stages on day 0.", _BY_STAGE)] = None
    isolated_by_stage: Annotated[Any, Key("The same, in isolation.", _BY_STAGE)] = None
    initial_prevalence: Annotated[Real | None, Key("The share infected on day 0.", SHARE)] = None
    imports_per_day: Annotated[Real, Key("Infections from outside.", COUNT)] = 0.0
    contacts: Annotated[Any, Key("A row for one member of each group.", _CONTACTS)] = None

    if TYPE_CHECKING:
        groups: Mapping[str, GroupKeys] = field(default_factory=dict)

    @property
    def people(self) -> Real:
        """The whole population, with or without groups."""
        return sum(group.size for group in self.groups.values()) if self.groups else self.size


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class _ReproductionKeys:
    """A class apart, so that `r0` is the first of the disease's keys."""

    r0: Annotated[Real, Key("Infections per case, with no testing.", _R0)] = 1.8
    observed_r: Annotated[Real | None, Key("Or as things are, without screening.", _R0)] = None
    transmission_rate: Annotated[Real | None, Key("Or β itself.", _BETA)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class DiseaseKeys(slpir.CourseKeys, _ReproductionKeys):
    """The keys of `[disease]`."""

    symptomatic_isolation: Annotated[Real, Key("The share who isolate on symptoms.", SHARE)] = 0.0
    isolation_ends_infection: Annotated[bool | None, Key("Or the course goes on.", switch)] = None
    observed_isolation_days: Annotated[
        Real | None, Key("How long they did when observed_r was measured.", DAY)
    ] = None
    transmission_days: Annotated[Any, Key("Rising days, joined by lines.", _KNOTS)] = None
    transmission_factors: Annotated[Any, Key("What multiplies r0 on each.", _FACTORS)] = None
    seasonality: Annotated[Real | None, Key("How far it swings in a year.", _SWING)] = None
    season_peak_day: Annotated[Real, Key("When it is highest.", _DAY_OF_YEAR)] = 0.0

    if TYPE_CHECKING:
        stages: Mapping[str, StageKeys] = field(default_factory=dict)
        measures: Mapping[str, MeasureKeys] = field(default_factory=dict)

    @property
    def course(self) -> Mapping[str, StageKeys]:
        """The stated stages, or else the default ones."""
        return self.stages or slpir.stages(self)

    @property
    def graph(self) -> Graph:
        return Graph.of(self.course)

    @property
    def reproduction_key(self) -> str:
        """The path of the key that sets β."""
        return next(f"disease.{key}" for key in REPRODUCTION_KEYS if getattr(self, key) is not None)

    @property
    def reproduction_number(self) -> Real:
        """The value of that key."""
        return getattr(self, self.reproduction_key.removeprefix("disease."))  # type: ignore[no-any-return]

    @property
    def has_viral_loads(self) -> bool:
        """Whether any stage has Ct values of its own."""
        return any(stage.ct is not None for stage in self.stages.values())

    @property
    def isolation_cures(self) -> bool:
        """Whether isolation ends an infection. Unless stated, only with the default stages."""
        stated = self.isolation_ends_infection
        return not self.stages if stated is None else stated

    def initial_keys(self) -> dict[str, str]:
        """By stage, the population's key for its people on day 0, where there is such a key."""
        graph = self.graph
        keys = {graph.names[0]: "initial_latent", **({} if self.stages else slpir.INITIAL_KEYS)}
        if graph.recovered and graph.recovered not in graph.absent:
            keys[graph.recovered] = "initial_recovered"
        return keys


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class RoundsKeys:
    """The keys of a strategy's `rounds`."""

    every_days: Annotated[Real | None, Key("Between rounds, from start_day.", _PERIOD)] = None
    days: Annotated[Any, Key("Or the day of each.", _KNOTS)] = None
    coverage: Annotated[Real, Key("The share of people that a round samples.", SHARE)] = 1.0


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class RotaKeys:
    """The keys of a strategy's `rota`."""

    cohorts: Annotated[int, Key("The equal parts that take turns.", _COHORTS)] = 1
    days: Annotated[Any, Key("The swab days; all open days if left out.", weekdays)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class LevelKeys:
    """The keys of one of a strategy's `levels`."""

    from_positivity: Annotated[Real, Key("The positivity from which it holds.", SHARE)] = 0.0
    pool_size: Annotated[Real, Key("Its pool size.", POOL_SIZE)]
    swabs_per_day: Annotated[Real | None, Key("The most swabs that it takes.", COUNT)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class CalendarKeys:
    """The keys of a strategy that say when it tests, how much, and what follows a result."""

    tests_per_day: Annotated[Any, Key("The capacity, or one per period.", _CAPACITY)] = None
    people_per_day: Annotated[Any, Key("Or the capacity in people.", _CAPACITY)] = None
    max_people_per_day: Annotated[Real | None, Key("Samples that can be taken.", COUNT)] = None
    shares: Annotated[Any, Key("Of the capacity, by group.", ByName(SHARE, or_single=False))] = None
    adherence: Annotated[Real, Key("The share of positives who isolate.", SHARE)] = 1.0
    result_days: Annotated[Staged | None, Key("The wait, or one per stage.", _WAITS)] = None
    isolation_days: Annotated[Real, Key("How long a positive isolates.", DAY)] = 14.0
    treated_to: Annotated[str | None, Key("Or the stage that they go to.", stage_name)] = None
    start_day: Annotated[Real, Key("When testing starts.", DAY)] = 0.0
    end_day: Annotated[Real | None, Key("When it ends, if ever.", DAY)] = None
    period_days: Annotated[Real | None, Key("A period's length, from start_day.", _PERIOD)] = None
    participation: Annotated[Real | None, Key("The share who ever come; 1.", SHARE)] = None
    open_days: Annotated[Any, Key("The weekdays on which the lab works.", weekdays)] = None
    window_days: Annotated[int, Key("Over which levels measure positivity.", _WINDOW)] = 7


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class CommunityKeys:
    """The keys of the closed community that `screen` simulates."""

    days: Annotated[int, Key("The horizon.", CYCLE_DAYS)] = 14
    population_size: Annotated[int, Key("People in all.", _COMMUNITY)] = 100_000
    initial_prevalence: Annotated[float, Key("On day 0.", SHARE)] = 0.005
    daily_transmission: Annotated[float, Key("Infections a day per free case.", SHARE)] = 0.2
    outside_infection_rate: Annotated[float, Key("Per healthy person and day.", SHARE)] = 0.0005
    tests_per_day: Annotated[float, Key("The capacity.", COUNT)] = 3000.0
