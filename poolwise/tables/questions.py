"""Where a table can be read in several ways: the choices, and the check of whether it matters."""

import copy
import shlex
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from poolwise.errors import InputError
from poolwise.tables.reading_options import TableOptions
from testing_terms.ranges import keys_of

Said = TypeVar("Said", bound=TableOptions)
Answer = TypeVar("Answer")

MOST_CHOICES = 12
_MOST_QUESTIONS = 16


class Choice(NamedTuple):
    options: dict[str, Any]
    """What to add to those that were given."""
    meaning: str = ""
    outcome: str = ""

    @property
    def flags(self) -> str:
        words = []
        for name, given in self.options.items():
            flag = f"--{name.replace('_', '-')}"
            if isinstance(given, bool):
                words.append("--new" if (name, given) == ("cumulative", False) else flag)
                continue
            if isinstance(given, Mapping):
                given = [f"{column}={value}" for column in given for value in given[column]]
            for value in given if isinstance(given, list) else [given]:
                words += [flag, str(value)]
        return shlex.join(words)


class Question(NamedTuple):
    text: str
    choices: tuple[Choice, ...]
    """The likeliest first."""
    otherwise: str = ""
    """The remedy, if the choices may all be wrong."""

    def __str__(self) -> str:
        lines = [self.text + (" Add one of:" if self.choices[1:] else " Add:" * len(self.choices))]
        width = min(max((len(choice.flags) for choice in self.choices), default=0), 40)
        for choice in self.choices:
            remark = ": ".join(filter(None, (choice.meaning, choice.outcome)))
            lines.append(f"  {choice.flags:{width}}  {f'# {remark}' if remark else ''}".rstrip())
        return ("\n" if self.choices else " ").join(filter(None, [*lines, self.otherwise]))


class AmbiguousTable(InputError):
    """A table that can be read in ways that give different answers.

    Each of its `questions` has a `text` and `choices`, whose `options` are keyword arguments.
    """

    def __init__(self, *questions: Question) -> None:
        super().__init__(*questions)
        self.questions = questions

    def __str__(self) -> str:
        return "\n".join(map(str, self.questions))


def amended(said: Said, options: Mapping[str, Any]) -> Said:
    """With more options. Those that are repeatable add to what was there."""
    changed, keys = copy.copy(said), keys_of(type(said))
    for name, given in options.items():
        value, old = keys[name].rule(given), getattr(said, name)
        if isinstance(value, dict):
            value = (old or {}) | {key: (old or {}).get(key, ()) + value[key] for key in value}
        elif isinstance(value, tuple):
            value = tuple(dict.fromkeys([*old, *value]))
        object.__setattr__(changed, name, value)
    return changed


def likeliest(read: Callable[[Said], Any], said: Said) -> tuple[Any, list[tuple[Said, Question]]]:
    """The answer or the error that each first choice leads to, and the questions on the way."""
    asked: list[tuple[Said, Question]] = []
    while True:
        try:
            return read(said), asked
        except AmbiguousTable as doubt:
            (question,) = doubt.questions
            if len(asked) == _MOST_QUESTIONS or question in [each for _, each in asked]:
                return doubt, asked
            asked.append((said, question))
            if not question.choices:
                return doubt, asked
            said = amended(said, question.choices[0].options)
        except InputError as error:
            return error, asked


def settle(
    read: Callable[[Said], Answer],
    said: Said,
    essence: Callable[[Answer], object],
    describe: Callable[[Answer], str],
) -> Answer:
    """Check a reading: its guesses stand only if every rival gives the same `essence`."""
    first, asked = likeliest(read, said)
    unsettled = []
    for before, question in asked:
        rivals = (likeliest(read, amended(before, c.options))[0] for c in question.choices[1:])
        answers = [first, *rivals][: len(question.choices)]
        keys = [str(each) if isinstance(each, InputError) else essence(each) for each in answers]
        if question.otherwise or any(key != keys[0] for key in keys):
            choices = (
                choice if isinstance(each, InputError) else choice._replace(outcome=describe(each))
                for choice, each in zip(question.choices, answers, strict=True)
            )
            unsettled.append(question._replace(choices=tuple(choices)))
    if unsettled:
        raise AmbiguousTable(*unsettled)
    if isinstance(first, InputError):
        raise first
    return first
