"""Turn pool results into who is negative, who is positive, and whom to retest."""

from poolwise.commands import Question

QUESTION = Question.LAB
