"""The page's forms: the label, the hint and the place of each option."""

from compartments.inputs.weekdays import WEEK
from poolwise.commands.decode.request import DecodeRequest
from poolwise.commands.fit.request import FitRequest
from poolwise.commands.flags import flags_of
from poolwise.commands.plan.example_setting import imports_for
from poolwise.commands.plan.request import PlanRequest
from poolwise.commands.pool.request import PoolRequest
from poolwise.commands.prevalence.request import PrevalenceRequest
from poolwise.commands.request import Request
from poolwise.examples import example_path
from poolwise.report.formatting import count, percent
from poolwise.scenario.costs import Costs
from poolwise.scenario.document import Scenario, load_scenario
from poolwise.scenario.plan_table import PROTOCOLS
from .fields import Field, Form, Group
from .typed_numbers import Unit

_EXAMPLE = load_scenario(example_path("realistic"))
_LIMITS = dict(_EXAMPLE.plan or {})
_COSTS = Costs().prices
_STAGES = Scenario().disease.course
_COURSES = {"covid-19": "COVID-19", "influenza": "Influenza"}
_PROTOCOLS = {
    "individual": "One by one",
    "regular": "Pools, with no retest",
    "dorfman": "Pools, then each member (Dorfman)",
    "hierarchical": "Pools, subpools, then each member",
    "square-array": "Rows and columns of a square array",
    "regular-array": "Rows and columns, with no retest",
}


def _limit_field(name: str, label: str, hint: str = "") -> Field:
    return Field(name, label, hint, default=f"{_LIMITS[name]:g}")


def _cost_field(name: str, label: str, hint: str = "") -> Field:
    return Field(f"costs.{name}", label, hint, default=f"{_COSTS.get(name, 0):g}", unit=Unit.AMOUNT)


def _stage_field(name: str, stage: str, label: str, hint: str = "") -> Field:
    return Field(
        f"fixed.disease.{name}", label, hint, default=f"{_STAGES[stage].days:g}", unit=Unit.SMALL
    )


def _taken_by(request: type[Request], fields: list[Field]) -> list[Field]:
    return [field for field in fields if field.option in flags_of(request)]


def _choice_field(name: str, label: str, choices: dict[str, str], hint: str = "") -> Field:
    return Field(name, label, hint, "choice", choices)


_PLACE = [
    Field("course", "The disease", kind="choice", choices=_COURSES, default="COVID-19"),
    Field("population", "People", start=count(_EXAMPLE.population.size), unit=Unit.COUNT),
    Field(
        "participation",
        "Share who take part",
        "The rest never come for a swab.",
        default="100%",
        unit=Unit.SHARE,
    ),
    Field(
        "prevalence",
        "Infected now, in %",
        "A number, or a range such as 0.1 to 0.4.",
        start=percent(_EXAMPLE.population.initial_prevalence or 0)[:-1],
        unit=Unit.PERCENT,
        takes_range=True,
    ),
    Field(
        "r0",
        "R0",
        "How many each case infects, if nobody isolates. A number or a range.",
        start="1.3 to 1.9",
        unit=Unit.SMALL,
        takes_range=True,
    ),
    Field(
        "imports_per_day",
        "Infections from outside, a day",
        "One in ten days is 0.1. A number or a range.",
        default=f"{1e5 * imports_for(_EXAMPLE, 1):g} for every 100,000 people",
        unit=Unit.SMALL,
        takes_range=True,
    ),
]
_TESTING = [
    Field(
        "tests_per_day",
        "Tests a day",
        "What the lab can run.",
        start=count(_LIMITS["tests_per_day"]),
        unit=Unit.COUNT,
    ),
    Field(
        "max_people_per_day",
        "Swabs a day",
        "Leave it empty if there is no limit.",
        start=count(_LIMITS["max_people_per_day"]),
        unit=Unit.COUNT,
    ),
    Field(
        "open_days",
        "Open days",
        kind="several",
        choices={day: day.title() for day in WEEK},
        default="every day",
    ),
    Field(
        "sensitivity",
        "The test's sensitivity",
        "How many strong infections the lab finds. Pools find fewer of the weak ones.",
        default=percent(_EXAMPLE.assay.for_pools[0]),
        unit=Unit.SHARE,
        takes_range=True,
    ),
    Field(
        "rapid_tests_per_day",
        "Rapid tests a day",
        "If you could use these in place of the lab.",
        default="none",
        unit=Unit.COUNT,
    ),
]
_PRACTICE = [
    _limit_field("result_days", "Wait for a result, in days", "A retest waits as long again."),
    _limit_field("isolation_days", "Days of isolation"),
    Field(
        "adherence",
        "Share of positives who isolate",
        default=percent(_LIMITS["adherence"]),
        unit=Unit.SHARE,
    ),
    Field(
        "observed_r",
        "R as it is reported, in place of R0",
        "This counts the isolation that people do already.",
        unit=Unit.SMALL,
        takes_range=True,
        rival_of="r0",
    ),
    _limit_field("max_pool_size", "Largest pool"),
    Field(
        "max_isolated",
        "Most people isolated at once",
        "A number, or a share such as 2%.",
        default="no limit",
        unit=Unit.COUNT,
    ),
    _limit_field(
        "max_round_days", "Most days between rounds", "With 0, no day borrows from another."
    ),
    Field(
        "protocols",
        "Ways to test",
        kind="several",
        choices={name: _PROTOCOLS.get(name, name) for name in PROTOCOLS},
        default="any with retests",
    ),
    Field("days", "Days to plan for", default=str(_EXAMPLE.days), unit=Unit.COUNT),
]
_PRICES = [
    _cost_field(
        "infection", "Cost of an infection", "Use any one unit. Give this and the next together."
    ),
    _cost_field("isolation_day", "Cost of a day in isolation"),
    _cost_field("test", "Cost of a test"),
    _cost_field("sample", "Cost of a swab"),
    Field("costs.rapid_test", "Cost of a rapid test", default="as a test", unit=Unit.AMOUNT),
]
_POOLS = [
    Field("result", "Results column", kind="column"),
    Field("size", "Pool size column", kind="column", choices={"rows": "(count each pool's rows)"}),
    Field("one_size", "Or one size for all pools", flag="size", unit=Unit.COUNT),
    Field("count", "Pools in each row", kind="column", choices={"1": "(one)"}),
    Field("total_size", "Samples in all of a row's pools", kind="column"),
    Field("pool", "Columns that name a pool", kind="columns"),
    Field("positive", "Words for positive", kind="words"),
    Field("negative", "Words for negative", kind="words"),
    Field("missing", "Words for no result", kind="words"),
    Field("ct_cutoff", "Highest Ct that is positive"),
    _choice_field(
        "replicates",
        "With several wells, a pool is positive",
        {"any": "if any is", "all": "if all are", "agree": "only if they agree"},
    ),
]
_SERIES = [
    Field("date", "Dates column", kind="column"),
    Field("cases", "Cases column", kind="column"),
    _choice_field("cumulative", "The counts are", {"false": "new cases", "true": "running totals"}),
    Field("line_list", "Each row is one case", kind="switch"),
    Field("sum", "Add up over", kind="columns"),
    Field("week_ending", "A week's date is its last day", kind="switch"),
]
_ROWS = [
    Field("where", "Only these rows", kind="rows"),
    Field("exclude", "Rows to leave out", kind="rows"),
    Field("keep", "Rows to keep as they stand", kind="rows"),
    Field("fill_down", "Blanks repeat the cell above in", kind="columns"),
    Field("exact_labels", "Take names exactly as written", kind="switch"),
    Field("ignore", "Columns that have no bearing", kind="columns"),
]
_FILE = [
    Field("sheet", "Sheet"),
    Field("header_row", "Row of column names", "0 if there is none."),
    _choice_field("decimal", "Decimal mark", {".": "point", ",": "comma"}),
    _choice_field(
        "date_order",
        "Order of dates",
        {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"},
    ),
    _choice_field("weeks", "Weeks begin on", {"iso": "Monday", "mmwr": "Sunday"}),
    Field("encoding", "Text encoding", "Such as cp1250."),
    _choice_field(
        "quotes", "A quote over several rows is", {"stray": "a slip", "meant": "one cell"}
    ),
    Field("ragged", "Ignore cells past the last column", kind="switch"),
]
_ASSAY = [
    Field(
        "sensitivity",
        "Sensitivity",
        "The share of infected pools that it finds.",
        default="100%",
        unit=Unit.SHARE,
    ),
    Field(
        "specificity",
        "Specificity",
        "The share of clean pools that it clears.",
        default="100%",
        unit=Unit.SHARE,
    ),
    Field("dilution", "Pooling dilutes the sample", "As in PCR for COVID-19.", "switch"),
]
_GROUPS = [
    Field(
        "by",
        "Group by",
        kind="columns",
        choices={period: f"(the {period} of each date)" for period in ("week", "month", "year")},
        default="nothing",
    ),
    Field("date", "Dates to group by", "By week, unless you choose above.", "column"),
    Field(
        "cluster",
        "Sites or clusters that may differ",
        "Such as traps, herds or schools. They widen the interval.",
        "column",
    ),
]
_VECTORS = [
    Field("per", "Give rates per", "Such as 1,000.", unit=Unit.COUNT),
    Field("vector_index", "Species column", "For the vector index.", "column"),
    Field("trap_nights", "Trap nights column", kind="column"),
    Field("caught", "Column of all caught", kind="column"),
]
_PERIOD = [
    Field("start", "First date", "Such as 2024-09-01.", default="the file's first"),
    Field("end", "Last date", default="the file's last"),
]
_DISEASE = [
    _stage_field(
        "latent_days", "L", "Days before a case is infectious", "The defaults are COVID-19's."
    ),
    _stage_field("presymptomatic_days", "P", "Days infectious before symptoms"),
    _stage_field("infectious_days", "I", "Days infectious with symptoms"),
]
_REPORTS = [
    _choice_field(
        "gaps",
        "Days without a report",
        {"fold": "join the next report", "zero": "had no cases", "missing": "are unknown"},
    ),
    _choice_field(
        "backlogs", "Sudden large reports", {"true": "are left out", "false": "are kept"}
    ),
    Field("incomplete_days", "Last days to leave out", "If their reports are still coming in."),
    Field("report_delay", "Days from onset to report", default="0"),
    Field(
        "forecast_days",
        "Days to forecast",
        default=str(FitRequest.model_fields["forecast_days"].default),
    ),
]
_SCREENED = [
    Field("screened", "People screened column", kind="column"),
    _choice_field("protocol", "How they were screened", _PROTOCOLS),
    Field("pool_size", "In pools of"),
]
_SLIDERS = [
    Field("tests_per_day", "Tests a day"),
    Field("pool_size", "Pool size"),
    Field("result_days", "Wait for a result, in days"),
    Field("isolation_days", "Days of isolation"),
    Field("disease.r0", "R0"),
]
_POOLING = [
    Field(
        "protocol", "How to pool", kind="choice", choices=_PROTOCOLS, default=_PROTOCOLS["dorfman"]
    ),
    Field("pool_size", "Samples in a pool", start="8", unit=Unit.COUNT),
    Field("level", "The sheet's level today", default="as the plan starts"),
]
_LIST = [
    Field("sample", "Column of ids", kind="column"),
    Field("together", "Keep together in one pool", "Such as a household or a class.", "column"),
    Field("risk", "Or sort by chance of infection", kind="column"),
]
_FORMAT_OF_A_LIST = [Field("worksheet", "Sheet"), *_taken_by(PoolRequest, _FILE[1:])]
_PLATES = [
    _choice_field("wells", "Wells on a plate", {"96": "96", "384": "384"}),
    Field(
        "controls",
        "Wells kept for controls",
        default=str(PoolRequest.model_fields["controls"].default),
    ),
    Field(
        "volume",
        "Volume of a pool, in µL",
        default=f"{PoolRequest.model_fields['volume'].default:g}",
        unit=Unit.COUNT,
    ),
]
_DECODING = [
    Field(
        "prevalence",
        "Infected among the samples, in %",
        default="going by the pools",
        unit=Unit.PERCENT,
    ),
    Field("date", "Date of the swabs", "Such as 2026-03-02, if you will fit these results."),
]
_ANY_TABLE = [Group("Rows", _ROWS, of_the_file=True), Group("File format", _FILE, of_the_file=True)]

FORMS = {
    "plan": Form(
        [
            Group("", _PLACE),
            Group("", _TESTING),
            Group("Waits, isolation and pools", _PRACTICE),
            Group("Costs", _PRICES),
        ],
        PlanRequest,
        companion="scenario",
    ),
    "sliders": Form([Group("", _SLIDERS)]),
    "pools": Form(
        [
            Group("", _GROUPS, of_the_file=True),
            Group("Your test", _ASSAY),
            Group("Columns and words", _POOLS, of_the_file=True),
            *_ANY_TABLE,
            Group("Mosquitoes and ticks", _VECTORS, of_the_file=True),
        ],
        PrevalenceRequest,
        file="table",
    ),
    "samples": Form(
        [
            Group("", _POOLING),
            Group("", _LIST, of_the_file=True),
            Group("Plates", _PLATES),
            Group("Rows", _ROWS, of_the_file=True),
            Group("File format", _FORMAT_OF_A_LIST, of_the_file=True),
        ],
        PoolRequest,
        file="samples",
        companion="sheet",
    ),
    "decode": Form(
        [
            Group("Your test", [*_ASSAY, *_DECODING]),
            Group("Plates", _PLATES),
            Group("Columns and words", _taken_by(DecodeRequest, _POOLS), of_the_file=True),
            Group("Rows", _ROWS, of_the_file=True),
            Group("File format", _taken_by(DecodeRequest, _FILE), of_the_file=True),
        ],
        DecodeRequest,
        file="results",
        companion="layout",
    ),
    "fit": Form(
        [
            Group(
                "",
                [
                    Field(
                        "population",
                        "People",
                        "In the place that the cases come from.",
                        unit=Unit.COUNT,
                    )
                ],
            ),
            Group("", _PERIOD, of_the_file=True),
            Group("The disease", _DISEASE),
            Group("How cases were reported", _REPORTS, of_the_file=True),
            Group("Columns", _SERIES, of_the_file=True),
            *_ANY_TABLE,
            Group("Screening or pool results", [*_SCREENED, *_POOLS], of_the_file=True),
        ],
        FitRequest,
        file="table",
    ),
}
