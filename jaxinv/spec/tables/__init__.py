"""One reader for tables of retailers and of scenarios, as people really save them."""
