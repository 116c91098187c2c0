"""The log-density lowered to numba, and sampled by nutpie.

`tape` writes a log-density down as numbers, and `sweep` runs a tape. `direct` hands that to nutpie as it is, and `ops`
makes it a PyTensor operation. `sampler` chooses between them, and samples. Only `tape` is light to import.
"""
