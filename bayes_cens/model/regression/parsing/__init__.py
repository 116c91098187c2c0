"""The text of a regression formula: parsed into a tree, and interpreted on a table. It is never run as code."""
