"""Everything that builds a PyMC model. Importing a module here imports PyMC."""
