"""Users' files, turned into one validated and frozen spec."""
