"""Pool results: `layout` proposes a reading, `questions.settle` checks it, `apply` uses it."""
