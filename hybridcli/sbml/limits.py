"""Limits on a model, each far above any curated BioModel. docs/sbml.md lists them."""

FILE_BYTES = 128 * 2**20  # as stored, and again after decompression
NESTING = 10_000  # XML elements inside one another
OPERANDS = 20_000  # of one operator, added up along a chain of nested operators
EXPANSION = 1_000_000  # operations that calls of function definitions expand to
SUBMODEL_ELEMENTS = 200_000  # SBML elements once all submodels are instantiated
SUBMODEL_NESTING = 50
EXTERNAL_FILES = 200
