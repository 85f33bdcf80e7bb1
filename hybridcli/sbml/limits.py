"""Limits on a model, each far above any curated BioModel. docs/sbml.md lists them."""

FILE_BYTES = 128 * 2**20  # as stored, and again after decompression
NESTING = 10_000  # XML elements inside one another
OPERANDS = 20_000  # of one operator, added up along a chain of nested operators
FORMULA_EXPANSION = 100_000  # operations that one formula's function calls expand to
MODEL_EXPANSION = 2_000_000  # the same for all formulas together
SUBMODEL_ELEMENTS = 200_000  # SBML elements once all submodels are instantiated
SUBMODEL_NESTING = 50
EXTERNAL_FILES = 200
