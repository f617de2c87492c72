"""Choose pool sizes for a range of prevalences, or count the pools of one size to test."""

from poolwise.commands import Question

QUESTION = Question.LAB
