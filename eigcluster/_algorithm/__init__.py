"""The adaptive loop, on top of its stages. Start at `loop`, and then `solution`."""
