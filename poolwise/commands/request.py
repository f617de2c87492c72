"""A command's options, declared once as a `Request`, from which its function and flags follow."""

import dataclasses
import functools
import importlib
import inspect
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from inspect import Parameter
from typing import Any, ClassVar, NamedTuple, ParamSpec, TypeVar

from pydantic import PrivateAttr

from poolwise.errors import InputError, OneOf
from poolwise.runtime import in_float64
from poolwise.scenario.schema import Document, Section
from testing_terms.ranges import Key

Options = ParamSpec("Options")
Returned = TypeVar("Returned")


class _Unset:
    """The default of a scenario's key, where leaving it out is not the same as any value."""

    def __repr__(self) -> str:
        return "<unset>"


UNSET = _Unset()


@dataclasses.dataclass(frozen=True)
class Flag:
    """How the command line differs, where an option's name and type do not say it."""

    name: str | None = None
    """Such as `--fix`; without dashes, a positional argument."""
    metavar: str | None = None
    read: Callable[[str, list[str]], Any] | None = None
    """From a repeatable flag and its texts to the value."""
    group: Any = None
    """A `Document` of several flags, whose `value()` is the option."""
    as_text: bool = False
    """The request reads the number itself, so that it may be a percentage."""


class Option(NamedTuple):
    """One argument of a command's function, which is also one of its flags."""

    name: str
    kind: Any
    default: Any
    positional: bool
    help: str
    flag: Flag


def options_of(kind: type[Section]) -> Iterator[Option]:
    """A request's options: the positional ones, then those it declares, then those it inherits."""
    fields, keys, bases = kind.model_fields, kind.declared(), kind.__mro__
    scenario_tables = [
        base for base in bases if issubclass(base, Section) and not issubclass(base, Document)
    ]

    def order(name: str) -> int:
        if fields[name].kw_only is False:
            return -1
        return next(i for i, base in enumerate(bases) if name in inspect.get_annotations(base))

    for name in sorted(fields, key=order):
        field, text, rule = fields[name], keys[name].help, keys[name].rule
        if isinstance(rule, OneOf):
            text += f" ({' | '.join(rule.choices)})"
        if type(field.default) in (int, float, str):
            text += f" [default: {field.default}]"
        default = Parameter.empty if field.is_required() else field.default
        positional = field.kw_only is False
        if not positional and any(name in table.model_fields for table in scenario_tables):
            default = UNSET
        flag = next((entry for entry in field.metadata if isinstance(entry, Flag)), Flag())
        if takes_percent(name, keys[name]):
            flag = dataclasses.replace(flag, as_text=True)
        yield Option(name, field.annotation, default, positional, text, flag)


class Request(Document):
    """Checked without JAX. An option that is None counts as left out."""

    python_only: ClassVar[tuple[str, ...]] = ("progress",)
    starts_jax: ClassVar[bool] = True
    """False where a table may still be refused after the run has begun."""
    is_brief: ClassVar[bool] = False
    """Whether the terminal shows only part of the result, unless `--details` is given."""
    kept: ClassVar[tuple[str, ...]] = ()
    """Files that the run itself writes to its option `out`."""

    _cleared: list[str] = PrivateAttr(default_factory=list)
    """The options that were passed as None, which removes a key that the scenario states."""

    def __init__(self, /, **options: Any) -> None:
        left_out = [
            name
            for name, value in options.items()
            if (value is None or value is UNSET) and name in type(self).model_fields
        ]
        for name, key in type(self).declared().items():
            if isinstance(text := options.get(name), str) and takes_percent(name, key):
                options[name] = fraction(name, text)
        super().__init__(**{name: value for name, value in options.items() if name not in left_out})
        self._cleared = [name for name in left_out if options[name] is None]

    def prepared(self) -> Any:
        """What the run takes: the request, or its `Preparation` if the command has one."""
        module = type(self).__module__.replace(".request", ".preparation")
        return importlib.import_module(module).Preparation(self) if find_spec(module) else self


def command(
    request: Callable[Options, Request],
) -> Callable[[Callable[[Any], Returned]], Callable[Options, Returned]]:
    """Make a run a public function, whose signature and help are its request's."""
    kind: Any = request
    options = list(options_of(kind))
    parameters = [
        Parameter(
            option.name,
            Parameter.POSITIONAL_OR_KEYWORD if option.positional else Parameter.KEYWORD_ONLY,
            default=option.default,
            annotation=option.kind,
        )
        for option in options
    ]

    def decorate(run: Any) -> Any:
        returned = run.__annotations__["return"]
        signature = inspect.Signature(parameters, return_annotation=returned)
        run = in_float64(run) if kind.starts_jax else run

        def call(*values: Any, **keys: Any) -> Any:
            return run(kind(**signature.bind_partial(*values).arguments, **keys).prepared())

        public: Any = functools.update_wrapper(call, run)
        public.__signature__ = signature
        public.__annotations__ = {option.name: option.kind for option in options}
        public.__annotations__["return"] = returned
        lines = [f"{option.name}: {option.help}" for option in options]
        public.__doc__ = "\n    ".join([f"{inspect.getdoc(run)}\n\nArgs:", *lines])
        return public

    return decorate


def number(flag: str, text: str) -> float:
    """The number in a flag's text. `flag` names it in the error."""
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{flag}: {text!r} is not a number. Write one like 0.9 or 20000."
        ) from None


def fraction(flag: str, text: str) -> float:
    """A number, or a percentage as one."""
    figure = text.strip().removesuffix("%")
    return float(f"{number(flag, figure) / 100:.15g}") if "%" in text else number(flag, figure)


def takes_percent(name: str, key: Key) -> bool:
    """Whether the option may be written as a percentage."""
    is_share = key.range is not None and key.range.high <= 1 and not key.range.whole
    return is_share or name.endswith(("_per_person", "max_isolated"))


def pairs(flag: str, texts: list[str]) -> dict[str, str]:
    """The texts NAME=VALUE of a repeated flag, as values by name."""
    parsed = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not name:
            raise InputError(f"{flag} {text}: must have the form NAME=VALUE.")
        if name in parsed:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        parsed[name] = value
    return parsed


def numbered_pairs(flag: str, texts: list[str]) -> dict[str, float]:
    """The texts NAME=NUMBER of a repeated flag, as numbers by name."""
    return {name: number(flag, text) for name, text in pairs(flag, texts).items()}
