"""The modes that a search returns, and all that a designer takes from them."""
