"""Each argument for a bound, as a record that numpy can check."""
