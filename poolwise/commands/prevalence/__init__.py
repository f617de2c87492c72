"""Estimate prevalence from pool results.

The assay is perfect unless you say otherwise.
"""

from poolwise.commands import Question

QUESTION = Question.DATA
