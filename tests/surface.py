"""What a program can rely on, described in a way that can be stored and compared."""

import dataclasses
import inspect
import re

import poolwise as pw

POOLS = "site,size,result\n" + "a,10,1\na,10,0\nb,5,0\n" * 4
CT_VALUES = "ct\n" + "".join(f"{20 + step / 4}\n" for step in range(60))
SCENARIO = "days = 60\n[strategies.s]\npool_size = 8\ntests_per_day = 1e5\n"
RUNS = [
    "compare s.toml",
    "compare s.toml --solver fixed-step --steps-per-day 2",
    "compare --fit STORED --since end",
    "design --prevalence 0.01 --protocol dorfman --tests-per-day 100",
    "design --prevalence 0.05 --protocol dorfman --max-tests-per-person 0.1",
    "screen --replications 2",
    "fit-assay ct.csv",
    "optimize s.toml --steps 20 --starts 1",
    "optimize s.toml --total-tests 1e6 --steps 20 --starts 1 --follow-up-days 0",
    "optimize s.toml --target-rc 1",
    "sensitivity s.toml",
    "sweep s.toml --vary disease.r0=1.5,2",
    "prevalence pools.csv --by site",
    "survey --low 0.01 --high 0.1 --tests 10 --replications 100",
    "fit CASES --draws 10 --end 2021-02-28",
]


def arguments(run, stored):
    files = {"STORED": stored, "CASES": pw.example_path("simulated-cases")}
    return [str(files.get(word, word)) for word in run.split()]


def write_inputs(folder):
    for name, text in {"pools.csv": POOLS, "ct.csv": CT_VALUES, "s.toml": SCENARIO}.items():
        (folder / name).write_text(text)


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for entry in value for found in key_paths(entry, f"{path}[]")}
    if isinstance(value, dict) and value:
        return {found for key in value for found in key_paths(value[key], f"{path}/{key}")}
    return {path}


def flags(help_text):
    starts = re.findall(r"^  (-\S.*?)(?:  |$)", help_text, re.MULTILINE)
    return {flag for start in starts for flag in re.findall(r"--[a-z0-9-]+", start)}


def parameters(function):
    """The names that may be given by position, in order, and all that may be given by name."""
    every = inspect.signature(function).parameters.values()
    positional = [p.name for p in every if p.kind == p.POSITIONAL_OR_KEYWORD]
    return positional, {p.name for p in every if p.kind != p.VAR_KEYWORD}


def attributes(kind):
    ours = ("poolwise", "compartments", "testing_terms")
    own = [vars(base) for base in kind.__mro__ if base.__module__.startswith(ours)]
    names = {name for space in own for name in [*space, *space.get("__annotations__", ())]}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return {name for name in names if not name.startswith(("_", "model_"))}
