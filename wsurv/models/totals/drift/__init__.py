"""The fit behind a forecast of totals, in which the rate may wander and depart from the life.

Totals often have no dates, so nothing here depends on the length of a period. The calendar is
measured in lengths of the records, and age in the oldest age that they show. An *era* is a period,
or a run of periods in a long series.
"""
