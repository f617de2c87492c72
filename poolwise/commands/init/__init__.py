"""Write a commented scenario to edit."""

from poolwise.commands import Question

QUESTION = Question.START
