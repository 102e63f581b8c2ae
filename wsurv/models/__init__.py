"""One folder, or one file, for each model. None imports another, save for `aft`."""
