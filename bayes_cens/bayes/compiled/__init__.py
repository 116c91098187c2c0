"""The log-density lowered to numba, and sampled by nutpie.

`tape` writes a log-density down as numbers, `sweep` runs a tape, `ops` makes that a PyTensor operation, and `sampler`
compiles and samples it. Only `tape` is light to import.
"""
