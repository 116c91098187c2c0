"""Files, data frames and arrays to a table of raw cells."""
