class MonthlyPlots:
    pass
