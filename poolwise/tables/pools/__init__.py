"""From a sheet to pools and their results. `apply.read_pools` runs these steps:

1. `controls` leaves out the rows that are no samples, and `targets` those of other targets. `wells`
   knows what a qPCR export looks like.
2. `column_roles` proposes a `Layout`, with the help of `outcome` (which column is the result),
   `amounts` (sizes, and numbers of pools) and `pool_membership` (which rows share a pool).
3. `result_values` decides what each distinct result means; `cycles` knows about Ct values.
4. `unused_columns` and `targets` judge the remaining columns by their cells.
5. `apply` joins the rows into pools, and makes the `Reading`.

In all of them, `taken` holds the indices of the columns that already have a role, and `labels`
those of the columns that the command itself uses, such as to group by.
"""
