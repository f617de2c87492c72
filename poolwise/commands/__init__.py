"""One folder for each command. Its `__init__.py` has its line in `--help`, and its `QUESTION`."""

import enum


class Question(enum.StrEnum):
    """What a user wants to know. `--help` lists the commands under these, in this order."""

    START = "Where do I start?"
    PROGRAMME = "How should we test, and what will it do to the epidemic?"
    LAB = "How should our lab pool?"
    DATA = "What do our data say?"
    WHAT_IF = "What if our numbers are wrong?"
