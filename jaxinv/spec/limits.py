"""How large an input may be. Each limit is checked before the work that it would make endless."""

# Room for the most retailers, written out and commented, several times over.
MAX_SPEC_BYTES = 16 * 2**20
# A spec needs four levels. The TOML parser's time and memory grow with the square of the depth.
MAX_NESTING = 32
# Analyses hold a number for each level of a factor.
MAX_STEPS = 10**7
# Tens of terabytes of results: more is a slip of the keyboard.
MAX_SCENARIOS = 10**12
# SciPy's Sobol sequence has 30 bits, and direction numbers for this many dimensions.
MAX_SOBOL_POINTS = 2**30
MAX_SOBOL_DIMENSIONS = 21_201
# A sheet is read whole, where CSV and Parquet stream.
MAX_WORKBOOK_BYTES = 10**9
# The workbook reader sets aside 32 bytes for every cell of a sheet's rectangle, empty or not.
MAX_SHEET_CELLS = MAX_WORKBOOK_BYTES // 32
