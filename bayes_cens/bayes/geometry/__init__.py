"""Where a posterior lies, and the coordinates in which every sampler explores it."""
