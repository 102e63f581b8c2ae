"""A folder or a file for each model. They import only `aft` and `unit_rows` from here."""
