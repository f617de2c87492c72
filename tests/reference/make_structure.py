"""Work out the ranges in structure.json again, for the scenarios and outcomes that it lists.

    python tests/reference/make_structure.py            # write the file
    python tests/reference/make_structure.py --check    # exit with 1 if a number differs

It solves the equations of docs/structure.md and docs/model.md with SciPy, by the method of steps,
and shares no code with the package. It knows only the keys that these scenarios use. To add an
outcome or a case, list it in the file with empty ranges, as `"attack_rate": []`.
"""

import argparse
import bisect
import itertools
import json
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

FILE = Path(__file__).with_name("structure.json")
MARGIN, ADAPTIVE_MARGIN = 1e-4, 2e-3
DIGITS = 6
TOLERANCES = {"rtol": 1e-10, "atol": 1e-6}
LARGEST_ADAPTIVE_POOL = 32

SLPIR = {
    "L": {"days": 2.5, "next": "P"},
    "P": {"days": 3, "infectiousness": 1, "next": "I"},
    "I": {"days": 4, "infectiousness": 1, "symptomatic": True, "next": "R"},
    "R": {},
}
DEFAULTS = {
    "scenario": {"days": 365, "population": {}, "disease": {}, "assay": {}, "strategies": {}},
    "population": {
        "size": 1e7,
        "initial_latent": 1000,
        "imports_per_day": 0,
        "groups": {},
        "contacts": [[1]],
    },
    "group": {"size": None, "susceptibility": 1},
    "disease": {
        "r0": 1.8,
        "stages": None,
        "symptomatic_isolation": 0,
        "isolation_ends_infection": None,
    },
    "stage": {
        "days": np.inf,
        "substages": 1,
        "next": {},
        "infectiousness": 0,
        "detectability": None,
        "symptomatic": False,
        "present": True,
    },
    "assay": {"sensitivity": 0.9, "specificity": 0.98},
    "strategy": {
        "protocol": "dorfman",
        "pool_size": 1,
        "tests_per_day": 0,
        "max_people_per_day": np.inf,
        "shares": None,
        "adherence": 1,
        "isolation_days": 14,
        "rounds": None,
    },
    "rounds": {"every_days": None, "days": None, "coverage": 1},
}


def with_defaults(table, keys):
    if unknown := keys.keys() - DEFAULTS[table].keys():
        raise ValueError(f"This solver does not know the {table}'s keys {sorted(unknown)}.")
    return DEFAULTS[table] | keys


class Course:
    """One group's disease. Compartment 0 is S; then come the stages' Erlang substages in order.

    Matrices are indexed (to, from).
    """

    def __init__(self, stages, group):
        def for_group(value):
            return value[group] if isinstance(value, dict) else value

        stages = {name: with_defaults("stage", keys) for name, keys in {"S": {}, **stages}.items()}
        self.stage = [name for name, keys in stages.items() for _ in range(keys["substages"])]
        size = len(self.stage)

        def by_compartment(key):
            return [for_group(stages[name][key]) for name in self.stage]

        self.moves = np.zeros((size, size))
        for source, name in enumerate(self.stage):
            keys = stages[name]
            rate = keys["substages"] / for_group(keys["days"])
            if self.stage[source + 1 : source + 2] == [name]:
                self.moves[source + 1, source] = rate
                continue
            exits = {keys["next"]: 1} if isinstance(keys["next"], str) else keys["next"]
            shares = {to: for_group(share) for to, share in exits.items() if share != "rest"}
            for to in exits:
                share = shares.get(to, 1 - sum(shares.values()))
                self.moves[self.stage.index(to), source] = rate * share
        self.generator = self.moves - np.diag(self.moves.sum(axis=0))

        self.infectiousness = np.array(by_compartment("infectiousness"), float)
        self.present = np.array(by_compartment("present"), float)
        self.infected = self.infectiousness > 0
        for _ in range(size):  # and whatever leads to an infectious compartment
            self.infected = self.infected | (self.infected @ self.moves > 0)
        stated = zip(by_compartment("detectability"), self.infected, strict=True)
        self.detectability = np.array([ill if d is None else d for d, ill in stated], float)
        symptomatic = np.array(by_compartment("symptomatic"))
        self.onsets = self.moves * np.outer(symptomatic, ~symptomatic)

    def infectious_days(self, generator):
        """A new case's days in each compartment under `generator`, weighted by infectiousness."""
        transient = generator[np.ix_(self.infected, self.infected)]
        days = np.linalg.solve(-transient, np.eye(len(transient))[0])
        return self.infectiousness[self.infected] @ days


class Model:
    """Arrays of people have the shape (groups, compartments)."""

    def __init__(self, scenario):
        scenario = with_defaults("scenario", scenario)
        self.days = scenario["days"]
        self.population = with_defaults("population", scenario["population"])
        self.assay = with_defaults("assay", scenario["assay"])
        (strategy,) = scenario["strategies"].values()
        self.strategy = with_defaults("strategy", strategy)
        disease = with_defaults("disease", scenario["disease"])

        groups = self.population["groups"] or {"all": {"size": self.population["size"]}}
        groups = {name: with_defaults("group", keys) for name, keys in groups.items()}
        self.groups = list(groups)
        self.sizes = np.array([keys["size"] for keys in groups.values()], float)
        self.shares = self.sizes / self.sizes.sum()
        if self.strategy["shares"]:
            self.shares = np.array([self.strategy["shares"].get(name, 0) for name in groups])

        self.courses = [Course(disease["stages"] or SLPIR, name) for name in groups]
        self.moves, self.generator = self.stacked("moves"), self.stacked("generator")
        self.present, self.detectability = self.stacked("present"), self.stacked("detectability")
        self.infectiousness = self.stacked("infectiousness")
        self.isolating_onsets = disease["symptomatic_isolation"] * self.stacked("onsets")

        self.cures = disease["isolation_ends_infection"]
        if self.cures is None:
            self.cures = not disease["stages"]
        self.after_isolation = np.array([self._after_isolation(c) for c in self.courses])

        susceptibility = np.array([keys["susceptibility"] for keys in groups.values()])
        self.mixing = susceptibility[:, None] * np.array(self.population["contacts"])
        self.beta = disease["r0"] / self._spectral_radius(self.generator)

    def stacked(self, name):
        return np.array([getattr(course, name) for course in self.courses])

    def _after_isolation(self, course):
        """The chance of coming out in each compartment, by that in which a person went in."""
        if not self.cures:
            return expm(course.generator * self.strategy["isolation_days"])
        chances = np.diag(1.0 * ~course.infected)
        chances[-1, course.infected] = 1
        return chances

    def _spectral_radius(self, generators):
        """Of the next-generation matrix at β = 1."""
        days = [c.infectious_days(g) for c, g in zip(self.courses, generators, strict=True)]
        matrix = self.sizes[:, None] * self.mixing * days / self.sizes
        return abs(np.linalg.eigvals(matrix)).max()

    def protocol(self, prevalence):
        """By group: the chances of a positive with virus and without, and the tests per person."""
        sensitivity, false_rate = self.assay["sensitivity"], 1 - self.assay["specificity"]
        sizes = {"dorfman": self.strategy["pool_size"], "individual": 1}[self.strategy["protocol"]]
        sizes = (
            np.arange(1, LARGEST_ADAPTIVE_POOL + 1) if sizes == "adaptive" else np.array([sizes])
        )

        def pool_positive(unknown_samples):
            clean = (1 - prevalence[:, None]) ** unknown_samples
            return (1 - clean) * sensitivity + clean * false_rate

        pooled = sizes > 1
        found = np.where(pooled, sensitivity**2, sensitivity)
        false = np.where(pooled, pool_positive(sizes - 1), 1) * false_rate
        tests = np.where(pooled, 1 / sizes + pool_positive(sizes), 1)
        groups, best = np.arange(len(prevalence)), (found / tests).argmax(axis=1)
        return found[best], false[groups, best], tests[groups, best]

    def screening(self, free):
        """A screened person's chance to isolate; by group, tests per person and active people."""
        active = (self.present * free).sum(axis=1)
        found, false, tests = self.protocol((self.detectability * free).sum(axis=1) / active)
        positive = found[:, None] * self.detectability + false[:, None] * (1 - self.detectability)
        return self.strategy["adherence"] * positive * self.present, tests, active

    def daily_screening(self, free):
        """The hazard of isolation, and by group the people screened and the tests used a day."""
        isolates, tests, active = self.screening(free)
        capacity = np.minimum(
            self.strategy["tests_per_day"] / tests, self.strategy["max_people_per_day"]
        )
        screened = np.minimum(self.shares * capacity, active)
        return isolates * (screened / active)[:, None], screened, screened * tests

    def round_days(self):
        if self.strategy["rounds"] is None:
            return []
        if self.strategy["tests_per_day"]:
            raise ValueError("This solver knows only rounds without a capacity.")
        rounds = with_defaults("rounds", self.strategy["rounds"])
        return rounds["days"] or list(range(0, self.days, rounds["every_days"]))

    def control_reproduction_number(self):
        """Under daily screening at zero prevalence. Those isolated may come out infectious."""
        healthy = np.zeros_like(self.present)
        healthy[:, 0] = self.sizes
        hazard, _, _ = self.daily_screening(healthy)
        isolating = self.isolating_onsets + hazard[:, None, :] * np.eye(hazard.shape[1])
        return self.beta * self._spectral_radius(
            self.generator - isolating + self.after_isolation @ isolating
        )


def times(matrices, people):
    """Each group's matrix times its vector."""
    return np.einsum("gij,gj->gi", matrices, people)


def solve(model):
    """The totals at the horizon: the entries to each compartment, and the rest by outcome."""
    shape, stay = model.present.shape, model.strategy["isolation_days"]
    between_stages = np.array([np.not_equal.outer(c.stage, c.stage) for c in model.courses])
    entering = model.moves * between_stages
    in_isolation = 0 if model.cures else 1  # the pace of the course there
    ends, legs = [], []

    def parts(y):
        """Views of the free, the isolated, the entries, and tests, people and days isolated."""
        return *y[:-3].reshape(3, *shape), y[-3:]

    def isolating(free):
        hazard, screened, tests = model.daily_screening(free)
        return hazard * free + times(model.isolating_onsets, free), screened.sum(), tests.sum()

    def field(t, y, earlier_leg):
        free, isolated, _, _ = parts(y)
        going_in, screened, tests = isolating(free)
        released = np.zeros(shape)
        if earlier_leg is not None:
            released = times(model.after_isolation, isolating(parts(earlier_leg(t - stay))[0])[0])
        infectious_share = (model.infectiousness * free).sum(1) / (model.present * free).sum(1)
        imports = model.population["imports_per_day"] / model.sizes.sum()
        infections = (model.beta * model.mixing @ infectious_share + imports) * free[:, 0]

        d_free = times(model.generator, free) - going_in + released
        d_free[:, 0] -= infections
        d_free[:, 1] += infections
        # Where isolation cures, only the sum of `isolated` has a meaning.
        d_isolated = in_isolation * times(model.generator, isolated) + going_in - released
        d_entries = times(entering, free + in_isolation * isolated)
        d_entries[:, 1] += infections
        totals = [tests, screened, (model.present * isolated).sum()]
        return np.concatenate([d_free.ravel(), d_isolated.ravel(), d_entries.ravel(), totals])

    y = np.zeros(3 * model.present.size + 3)
    free = parts(y)[0]
    free[:, 1] = model.population["initial_latent"] * model.sizes / model.sizes.sum()
    free[:, 0] = model.sizes - free[:, 1]

    # Legs end on every echo of day 0 and of a round, so each looks back into a single earlier leg.
    round_days, cohorts = model.round_days(), {}
    echoes = np.add.outer([0, *round_days], np.arange(0, model.days, stay)).round(9)
    stops = np.unique([*echoes[echoes < model.days], model.days])
    for start, end in itertools.pairwise(stops):
        free, isolated, _, totals = parts(y)
        if start in cohorts:  # releases come before a round at the same instant
            released = times(model.after_isolation, cohorts.pop(start))
            free += released
            isolated -= released
        if start in round_days:
            coverage = with_defaults("rounds", model.strategy["rounds"])["coverage"]
            isolates, tests, active = model.screening(free)
            cohorts[round(start + stay, 9)] = cohort = coverage * isolates * free
            free -= cohort
            isolated += cohort
            totals[:2] += coverage * active @ tests, coverage * active.sum()
        looks_back_to = (start + end) / 2 - stay
        earlier_leg = legs[bisect.bisect(ends, looks_back_to)] if looks_back_to > 0 else None
        leg = solve_ivp(
            field,
            (start, end),
            y,
            "DOP853",
            dense_output=True,
            args=(earlier_leg,),
            **TOLERANCES,
        )
        if not leg.success:
            raise RuntimeError(leg.message)
        ends.append(end)
        legs.append(leg.sol)
        y = leg.y[:, -1].copy()
    _, _, entries, totals = parts(y)
    names = "tests_used", "people_screened", "isolation_person_days"
    return entries, dict(zip(names, totals, strict=True))


def ranges_of(case):
    """For each outcome that the case lists, its value with a margin either side."""
    model = Model(case["scenario"])
    is_adaptive = model.strategy["pool_size"] == "adaptive"
    entries, outcomes = solve(model)
    outcomes["attack_rate"] = entries[:, 1].sum() / model.sizes.sum()
    if not model.round_days():
        outcomes["control_reproduction_number"] = model.control_reproduction_number()
    for group, infections, size in zip(model.groups, entries[:, 1], model.sizes, strict=True):
        outcomes[f"groups.{group}.attack_rate"] = infections / size
    stages = model.courses[0].stage
    for stage in stages:
        outcomes[f"stages.{stage}.entries"] = entries[:, stages.index(stage)].sum()
    margin = ADAPTIVE_MARGIN if is_adaptive else MARGIN
    factors = 1 - margin, 1 + margin
    return {
        path: [float(f"{outcomes[path] * factor:.{DIGITS}g}") for factor in factors]
        for path in case["ranges"]
    }


def agree(stored, computed):
    """To one unit in the last digit, since a value may lie on the edge of rounding."""
    unit = 10 ** (np.floor(np.log10(stored)) - DIGITS + 1)
    return (abs(np.subtract(stored, computed)) < 1.5 * unit).all()


def as_text(document):
    cases = [
        f'  "{name}": {{\n   "scenario": {json.dumps(case["scenario"])},\n'
        f'   "ranges": {json.dumps(case["ranges"])}\n  }}'
        for name, case in document["cases"].items()
    ]
    method, body = json.dumps(document["method"]), ",\n".join(cases)
    return f'{{\n "method": {method},\n "cases": {{\n{body}\n }}\n}}\n'


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--check", action="store_true", help="compare, and write nothing")
    check = parser.parse_args().check
    document, differences = json.loads(FILE.read_text()), 0
    for name, case in document["cases"].items():
        for path, computed in ranges_of(case).items():
            stored = case["ranges"][path]
            if not stored or not agree(stored, computed):
                print(f"{name}: {path} is stored as {stored}, and comes out as {computed}")
                case["ranges"][path] = computed
                differences += 1
    print(f"{differences} ranges differ in {len(document['cases'])} cases.")
    if check:
        sys.exit(1 if differences else 0)
    FILE.write_text(as_text(document))


if __name__ == "__main__":
    main()
