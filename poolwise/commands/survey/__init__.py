"""Choose pool sizes that measure any prevalence in a range."""
