"""What the page may send: its forms' texts, a file's content, and a token. Never a path."""

import base64
import re
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict

from poolwise.errors import InputError
from poolwise.tables.reading_options import Upload
from .forms import FORMS

MOST_UPLOAD = 20_000_000
MOST_BODY = 2 * MOST_UPLOAD * 4 // 3 + 500_000  # two files, in base 64
TOO_LARGE = (
    f"The file is larger than the page's limit of {MOST_UPLOAD // 10**6} MB. Use a smaller one, or "
    "the command line."
)

Event: TypeAlias = dict[str, Any]
"""A message from a job to the page, under the key `queued`, `progress`, `preview`, `questions`,
`charts`, `errors` or `result`. With a result, `keep` has what a later job may build on."""


class Job(NamedTuple):
    """What a worker is to do."""

    view: str
    """A key of `FORMS`."""
    values: dict[str, Any]
    """The text of each of its fields, or a list of texts."""
    upload: Upload | None = None
    kept: bytes | None = None
    """From the `keep` of an earlier job. It never leaves the server."""
    only_read: bool = False
    """Whether to stop once the table has been read."""
    companion: Upload | None = None
    """A second file: a scenario, a plan's sheet, or a layout."""


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    name: str
    content: str
    """In base 64."""

    def upload(self) -> Upload:
        name = re.split(r"[/\\]", self.name)[-1][-200:]
        content = base64.b64decode(self.content, validate=True)
        if len(content) > MOST_UPLOAD:
            raise InputError(TOO_LARGE)
        return Upload("".join(filter(str.isprintable, name)) or "the file", content)


class PostedJob(BaseModel):
    """The body of a POST, as the page sends it."""

    model_config = ConfigDict(extra="forbid", strict=True)

    values: dict[str, str | list[str]]
    file: _File | None = None
    companion: _File | None = None
    token: str | None = None
    """Names what the server kept from an earlier job."""
    only_read: bool = False

    def job(self, view: str, kept: bytes | None) -> Job:
        """The job for a view, once the fields and the file are checked. `kept` is the token's."""
        form = FORMS[view]
        for name, value in self.values.items():
            if name not in form.fields or isinstance(value, list) != form.fields[name].is_list:
                raise InputError(f"The page has no such field as {name!r:.60}. Reload it.")
        if form.file and self.file is None:
            raise InputError("Choose a file first.")
        if self.companion and not form.companion:
            raise InputError("This view takes no second file. Reload the page.")
        upload, companion = (f.upload() if f else None for f in (self.file, self.companion))
        return Job(view, self.values, upload, kept, self.only_read, companion)
