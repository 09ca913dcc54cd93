"""What a pencil's coefficients tell of its spectrum, before any solve."""
