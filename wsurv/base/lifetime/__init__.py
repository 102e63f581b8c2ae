"""What every model with a `Lifetime` shares: life quantities, costs and forecasts."""
