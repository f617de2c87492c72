"""Rank pooling designs for a prevalence and a budget.

The protocol, the pool and subpool sizes and the repeats are searched over if left out.
"""

from poolwise.commands import Question

QUESTION = Question.LAB
