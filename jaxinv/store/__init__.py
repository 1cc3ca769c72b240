"""The result folder. The modules here define its format, which `writing` and `reading` share."""
