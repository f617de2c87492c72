"""The commands' messages in the page's words: fields where they have flags and keys."""

import re
from typing import Any

from compartments.inputs.parameters import range_of
from poolwise.commands.flags import flags_of, spelling
from poolwise.report.formatting import percent
from poolwise.tables.questions import Choice, Question, arguments_of
from .fields import Field, Form
from .typed_numbers import Unit

PHRASES = {
    " is not given. Add --tests-per-day, or put it under [plan].": ": fill this in.",
    "your own infection and isolation_day under [costs]": "your own under “Costs”",
    "Give your own under [uncertain].": "You can type a range of your own, such as 0.1 to 0.4.",
    " Give your own under [assays.rapid].": "",
    "no tests are used before the horizon. Check its capacity and start_day.": (
        "with no tests, nobody is screened."
    ),
    "runs among whole people": "simulated outbreaks",
    " Then give layout.csv and the results to poolwise decode.": "",
    "Say how to pool: with --pool-size K, or a plan's --sheet sheet.json.": (
        "pool_size: fill this in."
    ),
    "summary.csv has all": "the CSV file has all",
    "with --scenario, or as in --fix disease.latent_days=1": "under “The disease”",
    "One size for all is given as in --size 10. ": "One size can be given for all. ",
    "protocol and pool_size describe screening": "A way to test and a pool size describe screening",
    "trap_nights and caught serve": "Trap nights and the catch serve",
    "Keep one flag.": "Keep one.",
    " Set disease.isolation_ends_infection = false.": "",
    "Raise days to": "Plan for more days to",
    "written LOW:HIGH or LOW to HIGH": "such as 1.3 to 1.9",
    "Check the file and the flags.": "Check the file and your choices.",
    "; JSON and CSV have all": "; the CSV file has all",
}
"""Phrases of the commands' messages, and what the page says in their place."""

KEYS = {
    "days": "days planned for",
    "population.size": "people",
    "population.initial_prevalence": "share infected now",
    "population.initial_latent": "first infections",
    "population.imports_per_day": "infections from outside a day",
    "disease.r0": "R0",
    "disease.observed_r": "R as reported",
    "plan.participation": "share who take part",
    "disease.latent_detectability": "share of the latent who can be detected",
    "disease.symptomatic_isolation": "share who isolate on symptoms",
    "plan.max_people_per_day": "swabs a day",
    "plan.result_days": "days for a result",
    "plan.adherence": "share of positives who isolate",
    "ascertainment": "share of cases reported",
    "overdispersion": "noise in the counts",
}
"""Keys whose names would not explain themselves on the page."""

_SAME_FIELD = {"population.size": "population", "population.initial_prevalence": "prevalence"}
"""Scenario keys whose field has another name."""

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""
_TERMS = re.compile(
    rf"{_QUOTED}|(?P<verb>\b(?:[Aa]dd|[Gg]ive|[Uu]se) )?(?<![\w-])(?P<flag>--[a-z]+(?:-[a-z]+)*)"
    rf"(?: (?P<value>{_QUOTED}|(?!--)[^\s,;]*[^\s,;.]))?"
    r"|\b(?P<key>(?:population|disease|assay|plan|costs)(?:\.\w+)+|[a-z]+(?:_[a-z]+)+)\b(?![.-]\w)"
)
"""A flag with any verb before it and word after it, or a key. Quoted text is the user's, and is
matched only so that nothing inside it is."""

_FIGURE = r"\d+(?:\.\d+)?(?:e-\d+)?(?![\d.]*%)"
_WITH_RANGE = re.compile(rf"\b((?:population|assay|disease)\.\w+) ({_FIGURE} to {_FIGURE})")

_SUBJECT = re.compile(r"(?:--)?([\w.-]+)(?:(?: = .*?)?: | = (?='))")
"""The start of an error that is about a single key or flag, such as "population = -5: "."""


def key_in_words(key: str) -> str:
    """A scenario's key as the page names it."""
    plain = re.sub(r"^(population|disease|assay|plan)\.", "", key)
    return KEYS.get(key, re.sub(r"[._]", " ", plain))


def value_in_words(key: str, text: str) -> str:
    """A key's value or range, with a share in percent, as the form takes it."""
    if (bounds := range_of(key.removeprefix("plan."))) is None or bounds.high != 1:
        return text
    return re.sub(_FIGURE, lambda figure: percent(float(figure[0])), text)


def _with_page_phrases(text: str) -> str:
    for command_phrase, page_phrase in PHRASES.items():
        text = text.replace(command_phrase, page_phrase)
    return text


def _limits_in_percent(limits: re.Match[str]) -> str:
    return f"from {' to '.join(percent(float(end)) for end in limits[1].split(' to '))}."


class Wording:
    """Rewords a command's messages for a form. Call it with a text to have that reworded.

    Args:
        form: The form whose fields take the place of flags and keys.
        file_name: Of the upload, with which messages about the table start.
        companion_name: Likewise of the second file.
    """

    def __init__(self, form: Form, file_name: str = "", companion_name: str = "") -> None:
        self._form, self._file_name, self._companion_name = form, file_name, companion_name
        # Each flag's field, and the value that it implies if it is half of a pair like --a/--no-a.
        self._by_flag: dict[str, tuple[Field, str]] = {}
        if form.request is None:
            return
        for field in reversed(form.fields.values()):  # so that the first field for a flag wins
            if "." not in field.name:
                flags = spelling(flags_of(form.request)[field.option]).split("/")
                implied_values = ["true", "false"] if len(flags) > 1 else [""]
                for flag, implied in zip(flags, implied_values, strict=True):
                    self._by_flag[flag] = field, implied

    def __call__(self, text: str) -> str:
        # A list of the user's columns may hold anything, and stays as it is.
        message, marker, column_names = _with_page_phrases(text).partition("The columns are: ")
        message = _WITH_RANGE.sub(lambda m: f"{m[1]} {value_in_words(m[1], m[2])}", message)
        return _TERMS.sub(self._reword_term, message) + marker + column_names

    def _sentence(self, text: str) -> str:
        text = self(text)
        return text[:1].upper() + text[1:]

    def _field_for_key(self, key: str) -> Field | None:
        key = _SAME_FIELD.get(key, key).replace("-", "_")
        names = [key, f"fixed.{key}", key.rpartition(".")[2]]
        return next(filter(None, map(self._form.fields.get, names)), None)

    def _fields_named_in(self, text: str) -> list[str]:
        names = []
        for term in _TERMS.finditer(text):
            if term["flag"] in self._by_flag:
                names.append(self._by_flag[term["flag"]][0].name)
            elif field := self._field_for_key(term["key"] or ""):
                names.append(field.name)
        return names

    def _reword_term(self, term: re.Match[str]) -> str:
        if term["flag"]:
            return self._reword_flag(term["verb"] or "", term["flag"], term["value"] or "")
        key = term["key"]
        if key and "." in key:
            return key_in_words(key)
        # With a file, a word like pool_size may be the name of a column.
        if key and not self._file_name and (field := self._field_for_key(key)):
            return f"“{field.label}”"
        return term[0]

    def _reword_flag(self, verb: str, flag: str, next_word: str) -> str:
        """For example, "Add --decimal ." becomes "Set “Decimal mark” to “point”"."""
        if flag not in self._by_flag:
            option = f"{flag[2:]} {next_word}" if next_word else flag[2:]
            return f"{verb}the command line's option “{option}”"
        field, value = self._by_flag[flag]
        rest = ""
        if next_word in field.choices or re.search(r"=|^\d", next_word):
            value = next_word
        elif next_word and not next_word.isupper():  # a word like COL only stands for a value
            rest = f" {next_word}"
        if not verb:
            return f"“{field.label}”{rest}"
        if value:
            shown = field.choices.get(value, value.strip("'\""))
            instruction = f"set “{field.label}” to “{shown}”"
        elif field.kind == "switch":
            instruction = f"tick “{field.label}”"
        else:
            instruction = f"fill in “{field.label}”"
        if verb[0].isupper():
            instruction = instruction[0].upper() + instruction[1:]
        return instruction + rest

    def error(self, line: str) -> dict[str, Any]:
        """The `field` that a line of an error is about, if any, and the `text` to put beside it."""
        if line.startswith(prefix := f"{self._file_name}: "):
            return {"field": "file", "text": self._sentence(line.removeprefix(prefix))}
        if self._companion_name and line.startswith(prefix := f"{self._companion_name}: "):
            return {"field": "companion", "text": line.removeprefix(prefix)}  # in the file's words
        line = _with_page_phrases(line)
        if (subject := _SUBJECT.match(line)) and (field := self._field_for_key(subject[1])):
            text = line[subject.end() :]
            if field.unit in (Unit.SHARE, Unit.PERCENT):
                text = re.sub(rf"from ({_FIGURE} to {_FIGURE})\..*", _limits_in_percent, text)
            return {"field": field.name, "text": self._sentence(text)}
        named = self._fields_named_in(line)
        return {"field": named[0] if named else None, "text": self._sentence(line)}

    def _choice(self, choice: Choice) -> dict[str, Any]:
        values, labels = {}, []
        for name, value in choice.options.items():
            field = self._form.fields[name]
            texts = [
                str(argument).lower() if isinstance(argument, bool) else str(argument)
                for argument in arguments_of(value)
            ]
            values[name] = texts if field.is_list else texts[0]
            shown = ", ".join(field.choices.get(text, text or "a blank") for text in texts)
            labels.append(field.label if field.kind == "switch" else f"{field.label}: {shown}")
        remark = ": ".join(filter(None, (self(choice.meaning), choice.outcome)))
        return {"values": values, "label": "; ".join(labels), "remark": remark}

    def question(self, question: Question) -> dict[str, Any]:
        """A table's question as the page shows it.

        Each choice has the `values` that it puts in the form. `fields` are for any other reply.
        """
        otherwise = f"{question.otherwise} {question.hint}".strip()
        return {
            "text": self._sentence(question.text.removeprefix(f"{self._file_name}: ")),
            "choices": list(map(self._choice, question.choices)),
            "otherwise": self(otherwise),
            "fields": self._fields_named_in(otherwise),
        }
