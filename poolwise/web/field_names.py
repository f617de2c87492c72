"""The commands' messages in the page's words: fields where they have flags and keys."""

import re
from collections.abc import Mapping
from typing import Any

from poolwise.commands.flags import flags_of, spelling
from poolwise.tables.questions import Choice, Question
from .fields import Field, Form

PHRASES = {
    " is not given. Add --tests-per-day, or put it under [plan].": ": fill this in.",
    "your own infection and isolation_day under [costs]": "your own under “Costs”",
    "Give your own under [uncertain].": "To change them, download and edit the scenario file.",
    "with --scenario, or as in --fix disease.latent_days=1": "under “The disease”",
    "Give one size for all, as in --size 10, or name its column with --size": "Choose the “Pool "
    "size column”, or give one size for all",
    "protocol and pool_size describe screening": "A way to test and a pool size describe screening",
    "trap_nights and caught serve": "Trap nights and the catch serve",
    "Keep one flag.": "Keep one.",
    " Set disease.isolation_ends_infection = false.": "",
    "Raise days to": "Plan for more days to",
    "written LOW:HIGH or LOW to HIGH": "such as 1.3 to 1.9",
    "Check the file and the flags.": "Check the file and your choices.",
    "; JSON and CSV have all": "; the CSV file has all",
}
KEYS = {
    "days": "days planned for",
    "population.size": "people",
    "population.initial_prevalence": "share infected now",
    "population.initial_latent": "first infections",
    "population.imports_per_day": "infections from outside a day",
    "disease.r0": "R0",
    "disease.latent_detectability": "share of the latent who can be detected",
    "disease.symptomatic_isolation": "share who isolate on symptoms",
    "plan.max_people_per_day": "swabs a day",
    "plan.result_days": "days for a result",
    "plan.adherence": "share of positives who isolate",
    "ascertainment": "share of cases reported",
    "overdispersion": "noise in the counts",
}
_SAME_FIELD = {"population.size": "population", "population.initial_prevalence": "prevalence"}
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_TERMS = re.compile(
    rf"{_QUOTED}|(?P<verb>\b(?:[Aa]dd|[Gg]ive|[Uu]se) )?(?<![\w-])(?P<flag>--[a-z]+(?:-[a-z]+)*)"
    rf"(?: (?P<value>{_QUOTED}|(?!--)[^\s,;]*[^\s,;.]))?"
    r"|\b(?P<key>(?:population|disease|assay|plan|costs)(?:\.\w+)+|[a-z]+(?:_[a-z]+)+)\b(?![.-]\w)"
)
_ABOUT = re.compile(r"(?:--)?([\w.-]+)(?:(?: = .*?)?: | = (?='))")


def key_in_words(key: str) -> str:
    plain = re.sub(r"^(population|disease|assay|plan)\.", "", key)
    return KEYS.get(key, re.sub(r"[._]", " ", plain))


class Wording:
    def __init__(self, form: Form, file_name: str = "") -> None:
        self._form, self._file = form, file_name
        self._by_flag: dict[str, tuple[Field, str | None]] = {}
        for own in reversed(form.fields.values()) if form.request else ():
            flags = spelling(flags_of(form.request)[own.option]).split("/")  # type: ignore[arg-type]
            meanings: Any = ("true", "false") if flags[1:] else [None]
            if "." not in own.name:
                self._by_flag |= {f: (own, m) for f, m in zip(flags, meanings, strict=True)}

    def _field(self, key: str) -> Field | None:
        key = _SAME_FIELD.get(key, key).replace("-", "_")
        names = [key, f"fixed.{key}", key.rpartition(".")[2]]
        return next(filter(None, map(self._form.fields.get, names)), None)

    def _flag(self, match: re.Match[str]) -> str:
        verb, value, rest = match["verb"] or "", match["value"] or "", ""
        own, implied = self._by_flag.get(match["flag"], (None, None))
        if own is None:
            return (
                f"{verb}the command line's option “{match['flag'][2:]}{f' {value}' * bool(value)}”"
            )
        if value not in own.choices and not re.search(r"=|^\d", value):
            # Another word of the sentence, unless it only stands for a value.
            rest, value = f" {value}" * (bool(value) and not value.isupper()), implied or ""
        shown = own.choices.get(value, value.strip("'"))
        if not verb:
            return f"“{own.label}”{rest}"
        doing = "set" if value else "tick" if own.kind == "switch" else "fill in"
        doing = doing.capitalize() if verb[0].isupper() else doing
        return f"{doing} “{own.label}”{f' to “{shown}”' * bool(value)}{rest}"

    def _term(self, match: re.Match[str]) -> str:
        if match["flag"]:
            return self._flag(match)
        if (key := match["key"]) and "." in key:
            return key_in_words(key)
        # With a file, such a word may be one of its columns.
        return (
            f"“{own.label}”" if key and not self._file and (own := self._field(key)) else match[0]
        )

    def __call__(self, text: str) -> str:
        for old, new in PHRASES.items():
            text = text.replace(old, new)
        ours, *theirs = text.partition("The columns are: ")
        return _TERMS.sub(self._term, ours) + "".join(theirs)

    def error(self, line: str) -> dict[str, Any]:
        """The field that a line of an error is about, if any, and what to say beside it."""
        if line.startswith(f"{self._file}: "):
            return {"field": "file", "text": self._sentence(line.removeprefix(f"{self._file}: "))}
        for old, new in PHRASES.items():
            line = line.replace(old, new)
        if (about := _ABOUT.match(line)) and (own := self._field(about[1])):
            text = line[about.end() :]
            text = re.sub(r"from 0 to 1\..*", "from 0 to 100.", text) if own.in_percent else text
            return {"field": own.name, "text": self._sentence(text)}
        return {"field": next(iter(self._named(line)), None), "text": self._sentence(line)}

    def _named(self, text: str) -> list[str]:
        fields = (
            self._by_flag.get(term["flag"], [None])[0] or self._field(term["key"] or "")
            for term in _TERMS.finditer(text)
        )
        return [own.name for own in fields if own]

    def _sentence(self, text: str) -> str:
        text = self(text)
        return text[:1].upper() + text[1:]

    def _choice(self, choice: Choice) -> dict[str, Any]:
        values, labels = {}, []
        for name, given in choice.options.items():
            own = self._form.fields[name]
            if isinstance(given, Mapping):
                given = [f"{column}={value}" for column in given for value in given[column]]
            texts = [
                str(each).lower() if isinstance(each, bool) else str(each)
                for each in (given if isinstance(given, list | tuple) else [given])
            ]
            values[name] = texts if own.is_list else texts[0]
            shown = ", ".join(own.choices.get(text, text or "a blank") for text in texts)
            labels.append(own.label if own.kind == "switch" else f"{own.label}: {shown}")
        remark = ": ".join(filter(None, (self(choice.meaning), choice.outcome)))
        return {"values": values, "label": "; ".join(labels), "remark": remark}

    def question(self, question: Question) -> dict[str, Any]:
        """Each choice has its `values` for the form. `fields` are for any other answer."""
        return {
            "text": self._sentence(question.text.removeprefix(f"{self._file}: ")),
            "choices": list(map(self._choice, question.choices)),
            "otherwise": self(question.otherwise),
            "fields": self._named(question.otherwise),
        }
