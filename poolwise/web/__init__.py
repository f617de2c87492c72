"""Open a page in your browser to plan, read pool results or fit an outbreak.

It is served to this computer alone, and keeps no file. Ctrl-C stops it.
"""

from poolwise.commands import Question

QUESTION = Question.START
