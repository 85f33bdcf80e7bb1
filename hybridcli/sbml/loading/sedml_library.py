"""Using libsbml in a program that has imported libsedml too.

Each wraps a copy of its own of classes such as `ASTNode`. Builds of the same generation of SWIG
share one registry, so the one that was imported last has its methods called on the objects of both.
"""

import libsbml

_REGISTER = "_swigregister"


def reclaim_shared_classes() -> None:
    """Call this before reading with libsbml, since a user may import libsedml at any time."""
    # Where nothing was taken, registering again does harm: libsbml 5.20.4 has two classes for
    # its list of elements, and the one that libsedml also has forgets the kind of each element.
    if type(libsbml.parseL3Formula("1")) is libsbml.ASTNode:
        return
    import libsedml

    for name in dir(libsbml._libsbml):
        if name.endswith(_REGISTER) and hasattr(libsedml._libsedml, name):
            getattr(libsbml._libsbml, name)(getattr(libsbml, name.removesuffix(_REGISTER)))
