"""The saved-file format: plain JSON descriptions of data and models, inside a checked envelope."""
