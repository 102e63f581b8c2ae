"""How often the intervals of the models of life data miss the truth, in simulation."""
