"""Files or a data frame, as one clean table.

A reader is a function from a path to a `Table`, listed in `formats/sniffing.py`. It hands any
column of text to `cells.parse_cells`, so that gaps, numbers and categories mean the same in every
format.
"""

from coexposure.tables.read import read_table

__all__ = ["read_table"]
