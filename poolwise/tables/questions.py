"""Where a table can be read in several ways: the choices, and the check of whether it matters."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from poolwise.errors import InputError
from poolwise.quoting import command_text
from poolwise.tables.reading_options import TableOptions
from testing_terms.ranges import keys_of

Options = TypeVar("Options", bound=TableOptions)
Answer = TypeVar("Answer")

MOST_CHOICES = 12
_MOST_QUESTIONS = 16


class Choice(NamedTuple):
    """A possible reply to a `Question`: the options that a user would add to give it."""

    options: dict[str, Any]
    """Keyword arguments to add to the user's, such as `{"size": "Anzahl"}`."""
    meaning: str = ""
    """When it is the right choice, such as "if each row is a pool"."""
    outcome: str = ""
    """The answer that it leads to, in words. `settle` fills this in."""

    @property
    def flags(self) -> str:
        """The options as they are typed on the command line."""
        words = []
        for name, value in self.options.items():
            flag = f"--{name.replace('_', '-')}"
            if isinstance(value, bool):
                words.append("--new" if (name, value) == ("cumulative", False) else flag)
            else:
                for argument in arguments_of(value):
                    words += [flag, str(argument)]
        return command_text(words)


def arguments_of(value: Any) -> list[Any]:
    """An option's value as a list with an entry for each time that its flag is typed."""
    if isinstance(value, Mapping):
        return [f"{column}={cell}" for column, cells in value.items() for cell in cells]
    return list(value) if isinstance(value, list | tuple) else [value]


class Question(NamedTuple):
    """A doubt about how to read a table, and the choices that would each remove it."""

    text: str
    choices: tuple[Choice, ...]
    """The likeliest first."""
    otherwise: str = ""
    """The remedy, if the choices may all be wrong."""
    hint: str = ""
    """Like `otherwise`, but no reason to trouble the user if the choices agree."""

    def __str__(self) -> str:
        if not self.choices:
            return " ".join(filter(None, [self.text, self.otherwise]))
        lines = [f"{self.text} Add one of:" if len(self.choices) > 1 else f"{self.text} Add:"]
        width = min(max(len(choice.flags) for choice in self.choices), 40)
        for choice in self.choices:
            remark = ": ".join(filter(None, (choice.meaning, choice.outcome)))
            comment = f"# {remark}" if remark else ""
            lines.append(f"  {choice.flags:{width}}  {comment}".rstrip())
        return "\n".join(filter(None, [*lines, self.otherwise, self.hint]))


class AmbiguousTable(InputError):
    """A table that can be read in ways that give different answers.

    Args:
        *questions: What is in doubt, kept as the attribute `questions`. Each has a `text` and
            `choices`, whose `options` are keyword arguments to add to the call.
    """

    def __init__(self, *questions: Question) -> None:
        super().__init__(*questions)
        self.questions = questions

    def __str__(self) -> str:
        return "\n".join(map(str, self.questions))


def amended(options: Options, additions: Mapping[str, Any]) -> Options:
    """A copy of the options with more. Those that are repeatable add to what was there."""
    changed, keys = copy.copy(options), keys_of(type(options))
    for name, addition in additions.items():
        value, old = keys[name].rule(addition), getattr(options, name)
        if isinstance(value, dict):
            old = old or {}
            value = old | {column: old.get(column, ()) + cells for column, cells in value.items()}
        elif isinstance(value, tuple):
            value = tuple(dict.fromkeys([*old, *value]))
        object.__setattr__(changed, name, value)
    return changed


def read_likeliest(
    read: Callable[[Options], Any], options: Options
) -> tuple[Any, list[tuple[Options, Question]]]:
    """Read a table, taking the first choice of every question that comes up.

    Returns:
        The answer, or the `InputError` in which the attempt ended; and each question on the way,
        with the options under which it came up.
    """
    path: list[tuple[Options, Question]] = []
    while True:
        try:
            return read(options), path
        except AmbiguousTable as doubt:
            (question,) = doubt.questions
            is_repeat = any(question == earlier for _, earlier in path)
            if len(path) == _MOST_QUESTIONS or is_repeat:
                return doubt, path
            path.append((options, question))
            if not question.choices:
                return doubt, path
            options = amended(options, question.choices[0].options)
        except InputError as error:
            return error, path


def settle(
    read: Callable[[Options], Answer],
    options: Options,
    essence: Callable[[Answer], object],
    describe: Callable[[Answer], str],
) -> Answer:
    """Read a table by the likeliest guesses, which stand only if every rival guess agrees.

    Args:
        read: Reads the table under some options. It raises a `Question` wherever it would guess.
        options: The user's.
        essence: The part of an answer that must be equal for two choices to agree.
        describe: An answer in a few words, to show beside the choice that leads to it.

    Raises:
        AmbiguousTable: With the questions whose choices disagree, or may all be wrong.
    """
    likeliest, path = read_likeliest(read, options)
    unsettled = []
    for options_before, question in path:
        answers = [likeliest] if question.choices else []
        for rival in question.choices[1:]:
            answers.append(read_likeliest(read, amended(options_before, rival.options))[0])
        essences = [
            str(answer) if isinstance(answer, InputError) else essence(answer) for answer in answers
        ]
        if question.otherwise or any(found != essences[0] for found in essences):
            choices = tuple(
                choice
                if isinstance(answer, InputError)
                else choice._replace(outcome=describe(answer))
                for choice, answer in zip(question.choices, answers, strict=True)
            )
            # Where the choices are only suggestions, those that lead nowhere are not worth making.
            useful = tuple(choice for choice in choices if choice.outcome or not question.otherwise)
            unsettled.append(question._replace(choices=useful or choices))
            if useful and useful[0] != choices[0]:
                break  # the later questions came of that first choice
    if unsettled:
        raise AmbiguousTable(*unsettled)
    if isinstance(likeliest, InputError):
        raise likeliest
    return likeliest
