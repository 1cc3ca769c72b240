"""A run as one file for other programs: a workbook, a CSV file, or LaTeX."""
