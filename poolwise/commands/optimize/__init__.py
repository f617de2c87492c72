"""Find a pool-size rule, a schedule within a budget, the fewest tests, or whom to test."""

from poolwise.commands import Question

QUESTION = Question.PROGRAMME
