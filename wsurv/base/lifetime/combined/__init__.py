"""Lives that come from separate fits or from datasheets: compared, or joined into a system."""
