"""One problem for each of many values, with its modes followed from value to value."""
