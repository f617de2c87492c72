from .batch import solve_many as solve_many
from .descent import descend as descend
from .policies.group_shares import best_shares as best_shares
from .policies.least_capacity import fewest_tests as fewest_tests
