"""What a test protocol finds, misses and costs at a given prevalence.

`__init__.pyi` lists the public names, which load on first use.
"""

import sys
import time

import lazy_loader

# The other packages all build on this one, so this is when the first of our code was loaded. If
# `poolwise` is imported later, its cache asks whether the source has changed in between.
vars(sys).setdefault("_testing_terms_imported_ns", time.time_ns())

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
