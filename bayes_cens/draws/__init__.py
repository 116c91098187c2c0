"""Statistics of plain arrays of draws, for one test or for many at once."""
