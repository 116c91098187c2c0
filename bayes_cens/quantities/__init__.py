"""What a user can ask of a fit, such as a reliability or a quantile, as functions of `theta`."""
