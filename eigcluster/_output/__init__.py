"""Results, and the ways they leave the program."""
