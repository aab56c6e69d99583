"""Bounds on what a spec may ask for. Past them the answer is a quick refusal, not a stuck machine."""

SPEC_BYTES = 64 * 2**20
DATA_BYTES = 256 * 2**20
LINE_LENGTH = 1_000_000  # characters, in a table
MATRIX_LINES = 100_000  # of a matrix in delimited text
MATRIX_CELLS = 5_000_000
TABLE_CELLS = 30_000_000  # of sweep points, or of a table to plot
WORKBOOK_BYTES = 128 * 2**20  # unpacked
WORKBOOK_TAGS = 500_000  # of XML outside the sheets: shared texts and styles
SHEET_CELLS = 1_000_000
ALIAS_VALUES = 10_000_000
NESTING = 32
EXPRESSION_TOKENS = 1_000
NAME_LENGTH = 100
STATES = 2_000
INPUTS = 2_000
OBJECTIVES = 200
REPEATED_COPIES = 200  # from one `repeat`
REPEATED_VALUES = 200_000  # that all the copies add up to
RULE_INEQUALITIES = 64  # into which the abs, min and max of one constraint expand
WEIGHT_ENTRIES = 100_000_000  # objectives x (states + inputs)^2
SAMPLES = 1_000_000
STEPS = 1_000_000
SWITCHES = 10_000  # of a game's matrices, within its horizon
PLAN_ROWS = 10_000  # steps of a constrained plan x inequalities
PLAN_CORRECTIONS = 2_000  # its steps x virtual inputs
NONLINEAR_STEPS = 20_000
NONLINEAR_VALUES = 20_000_000  # steps x objectives x (states + inputs)^2
STORED_VALUES = 100_000_000  # numbers in one trajectory or gain schedule
SWEEP_POINTS = 10_000_000
STARTS = 200  # of a search for equilibria, unless more are asked for
MOST_STARTS = 100_000
FRONT_POINTS = 41  # of a Pareto front, for each pair of objectives, unless others are asked for
FRONT_POINTS_RANGE = (5, 2_001)
TUNE_BUDGET = 600  # runs, likewise
FIT_BUDGET = 200
FIT_TOLERANCE = 0.01
MOST_RUNS = 1_000_000  # in either budget
MOST_JOBS = 1_024
SEED = 2**53
MISTAKES_SHOWN = 30
HEADER_VALUES = 10_000_000  # numbers in the tables of an exported C header

# States and virtual inputs of a game in a stack. A larger one's time is arithmetic, which stacks do not save.
STACKED_GAME = 40
