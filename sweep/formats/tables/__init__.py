"""The reader of CSV, xlsx and Parquet files, which the grid and series readers share.

`table.read_table` is the entry point. The module `cells` splits a file into rows, and `header`
separates the column names and the data from titles and remarks. `renaming` applies the user's own
names. `roles` finds the columns of a table of lines or generators, and `numbers`, `column_units`
and `labels` interpret the columns that a caller asks for.
"""
