"""How near reserves and forecasts of claims come to the outcome, in simulation."""
