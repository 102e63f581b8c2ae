"""The way from tables of sales and claims to checked `ClaimRecords`."""
