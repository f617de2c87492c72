"""Differentiate every outcome by every continuous key."""

from poolwise.commands import Question

QUESTION = Question.WHAT_IF
