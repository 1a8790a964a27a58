"""Sizes beyond which input is refused before anything is built. Each lies well above real use."""

MAX_FORMULA_LENGTH = 50_000  # characters
MAX_FORMULA_NESTING = 50  # brackets within brackets, or operations within one term
MAX_SEQUENCE_LENGTH = 10_000  # of 1:n, seq() and c() in a formula
MAX_CATEGORY_LEVELS = 1_000
MAX_DESIGN_COLUMNS = 2_000
MAX_DESIGN_CELLS = 1_000_000_000  # rows times columns: 8 GB
MAX_POLYNOMIAL_DEGREE = 25  # of poly() and of splines
MAX_MODEL_BYTES = 2 * 2**30  # a saved model, unpacked
MAX_MODEL_DOCUMENT_BYTES = 256 * 2**20  # its JSON part, which grows several times over when parsed
