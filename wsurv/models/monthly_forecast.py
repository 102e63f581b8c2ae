class MonthlyForecasts:
    pass
