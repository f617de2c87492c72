"""Users' tables in, however they were saved.

Four things recur:

- A `Column` holds a column's cells as text, and answers questions about them: are they whole
  numbers, is its title like "pool size"?
- A `Sheet` is a table of such columns with the user's options, as `TableReader` parsed it. Each
  step of reading takes a sheet, and may return a copy with fewer rows.
- A `Question` is raised, with `Sheet.ask`, by a step that finds more than one plausible way to go
  on. Each of its `Choice`s is a set of ordinary options that would decide the matter. `settle`
  reads the table under every choice, and troubles the user only if the answers differ.
- A `Reading` is the record of how the table was read in the end, which the result carries.

`pools/` turns a sheet into pools and their results, and `series/` into counts over time.
"""
