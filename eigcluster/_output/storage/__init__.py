"""Saved results and checkpoints. Every format version that was released must go on opening."""
