"""Designs, which turn a row range into parameters, and the running of their chunks."""
