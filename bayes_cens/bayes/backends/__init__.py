"""The log-density in forms that NUTS can sample: machine code, and a PyMC model."""
