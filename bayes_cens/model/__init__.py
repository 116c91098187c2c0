"""Models: what is assumed, the layout of the parameters, and the map from them to each unit's lifetime."""
