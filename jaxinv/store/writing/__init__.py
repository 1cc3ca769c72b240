"""Filling a result folder: who may, under which locks, and how a part gets there whole."""
