"""The three kinds of policy that `optimize` finds: a rule, a schedule and a capacity."""
