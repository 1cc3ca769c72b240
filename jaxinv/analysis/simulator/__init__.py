"""The audit by simulation. It takes names from `model/`, and no formula."""
