"""Compare testing strategies and say which to pick."""

from poolwise.commands import Question

QUESTION = Question.PROGRAMME
