"""The tables of Lu, Gu, Lee and Yang (2021), as printed and as recomputed."""
