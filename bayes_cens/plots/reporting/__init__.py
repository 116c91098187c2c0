"""The HTML report: a first page in plain words, and the sections behind it."""
