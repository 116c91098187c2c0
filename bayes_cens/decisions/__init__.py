"""From fits to a decision: model averages, systems of parts, and the age at which to replace a unit."""
