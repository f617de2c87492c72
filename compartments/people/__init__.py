"""Who is counted where: the population, its compartments and its strata."""
