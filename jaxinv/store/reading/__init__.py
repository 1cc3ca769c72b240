"""Reading a result folder: opening it, picking scenarios, and loading their rows."""
