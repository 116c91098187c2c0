"""A module here that defines `FAMILY` is a built-in family; there is no list to keep."""
