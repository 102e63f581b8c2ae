"""How often warnings, alarms and tests fire, and whether a fit finds its maximum."""
