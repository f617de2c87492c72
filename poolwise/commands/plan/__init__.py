"""Find the best programme within your limits."""

from poolwise.commands import Question

QUESTION = Question.START
