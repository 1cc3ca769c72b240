"""Arithmetic that is accurate near zero, and that XLA turns into fast loops."""
