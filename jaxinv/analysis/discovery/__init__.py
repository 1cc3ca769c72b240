"""Scenario discovery: where among the factors the scenarios that meet a condition lie."""
