"""Solve a scenario over many values of its keys.

With --out, it resumes if interrupted.
"""

from poolwise.commands import Question

QUESTION = Question.WHAT_IF
