"""Lay out a day's samples in pools, with a transfer list and a plate map."""

from poolwise.commands import Question

QUESTION = Question.LAB
