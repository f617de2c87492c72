"""The model's keys. Its PyTrees and the scenario's tables both inherit them."""

from dataclasses import dataclass
from typing import Annotated, Any

from testing_terms.keys import STAGES, Staged
from testing_terms.ranges import COUNT, SHARE, Key, ListOf, Range, Real

MAX_PERIODS = 3650
HORIZON = Range(1, 3650, "Give the days to simulate; the limit is ten years.", whole=True)
POPULATION = Range(1, 1e11, "Give the number of people.")
TOLERANCE = Range(1e-15, 0.01, "Try 1e-8.")
STEPS_PER_DAY = Range(1, 1024, "Try 1, and double it for more accuracy.", whole=True)
CYCLE_DAYS = Range(1, 365, "Give a number of days.", whole=True)

_COMMUNITY = Range(1, 1e7, "Give the number of people; use compare for more.", whole=True)
_R0 = Range(0, 100, "Give the infections caused by one case, such as 1.8.")
_STAY = Range(0.001, 3650, "Give a mean duration in days; an hour is 0.042.")
_DAY = Range(0, 1e7, "Give a number of days.")
_PERIOD = Range(1, 3650, "Give the days in a period, such as 7.")
_KNOTS = ListOf(_DAY, 400)
_FACTORS = ListOf(Range(0, 100, "Give a multiple of r0, such as 0.6."), _KNOTS.most)
_CAPACITY = ListOf(COUNT, MAX_PERIODS, or_one=True)
_WAITS = ListOf(Range(0, 60, "Give the days to a result; six hours is 0.25."), STAGES, or_one=True)


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class PopulationKeys:
    size: Annotated[Real, Key("People in all.", POPULATION)] = 10_000_000.0
    initial_latent: Annotated[Real, Key("People in L on day 0.", COUNT)] = 1000.0
    initial_presymptomatic: Annotated[Real, Key("People in P on day 0.", COUNT)] = 0.0
    initial_infectious: Annotated[Real, Key("People in I on day 0.", COUNT)] = 0.0
    initial_recovered: Annotated[Real, Key("People in R on day 0.", COUNT)] = 0.0
    initial_isolated: Annotated[Real, Key("Isolated on day 0, and infected.", COUNT)] = 0.0
    initial_isolated_susceptible: Annotated[Real, Key("Isolated, and not.", COUNT)] = 0.0
    imports_per_day: Annotated[Real, Key("Infections from outside.", COUNT)] = 0.0


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class DiseaseKeys:
    r0: Annotated[Real, Key("Infections per case, with no testing.", _R0)] = 1.8
    latent_days: Annotated[Real, Key("The mean stay in L.", _STAY)] = 2.5
    presymptomatic_days: Annotated[Real, Key("The mean stay in P.", _STAY)] = 3.0
    infectious_days: Annotated[Real, Key("The mean stay in I.", _STAY)] = 4.0
    symptomatic_isolation: Annotated[Real, Key("The share who isolate on symptoms.", SHARE)] = 0.0
    latent_detectability: Annotated[Real, Key("The share of L that tests can find.", SHARE)] = 1.0
    transmission_days: Annotated[Any, Key("Rising days, joined by lines.", _KNOTS)] = None
    transmission_factors: Annotated[Any, Key("What multiplies r0 on each.", _FACTORS)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class CalendarKeys:
    tests_per_day: Annotated[Any, Key("The capacity, or one per period.", _CAPACITY)] = None
    people_per_day: Annotated[Any, Key("Or the capacity in people.", _CAPACITY)] = None
    result_days: Annotated[Staged | None, Key("The wait, or one per stage.", _WAITS)] = None
    isolation_days: Annotated[Real, Key("How long a positive isolates.", _DAY)] = 14.0
    start_day: Annotated[Real, Key("When testing starts.", _DAY)] = 0.0
    end_day: Annotated[Real | None, Key("When it ends, if ever.", _DAY)] = None
    period_days: Annotated[Real | None, Key("A period's length, from start_day.", _PERIOD)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class CommunityKeys:
    days: Annotated[int, Key("The horizon.", CYCLE_DAYS)] = 14
    population_size: Annotated[int, Key("People in all.", _COMMUNITY)] = 100_000
    initial_prevalence: Annotated[float, Key("On day 0.", SHARE)] = 0.005
    daily_transmission: Annotated[float, Key("Infections a day per free case.", SHARE)] = 0.2
    outside_infection_rate: Annotated[float, Key("Per healthy person and day.", SHARE)] = 0.0005
    tests_per_day: Annotated[float, Key("The capacity.", COUNT)] = 3000.0
