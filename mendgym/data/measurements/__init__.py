"""The steps from a table of measurements to histories. They load pyarrow, as `tables` does."""
