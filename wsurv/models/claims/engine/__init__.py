"""The mathematics of `WarrantyClaims`, on plain arrays: the likelihood, its fit and its outlook."""
