"""Fit the dilution model to your lab's Ct values."""

from poolwise.commands import Question

QUESTION = Question.LAB
