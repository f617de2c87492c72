"""From a sheet to counts over time, in three steps:

1. `calendar` finds when each row is.
2. `counts` makes a single count for each date, of the rows or from a column. `versions` first keeps
   only the latest of a count's revisions, and `unused_columns` judges what else could be counts.
3. `intervals` works out the days that each count covers, and turns running totals into new counts.
"""
