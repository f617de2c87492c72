"""Simulate screening in cycles, and find the best cycle length."""

from poolwise.commands import Question

QUESTION = Question.PROGRAMME
