from .batch import solve_many as solve_many
from .descent import descend as descend
from .policies.capacity import fewest_tests as fewest_tests
from .policies.shares import best_shares as best_shares
