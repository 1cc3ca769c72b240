"""Designs: each turns a range of row numbers into values of the factors."""
