"""Fit the model to cases, screening positives or pool results over time."""

from poolwise.commands import Question

QUESTION = Question.DATA
