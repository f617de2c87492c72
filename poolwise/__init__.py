"""Plan pooled mass testing on a differentiable epidemic model.

`__init__.pyi` lists the public names. They load on first use, so that bad input is refused before
JAX starts.
"""

import lazy_loader

from poolwise.cache.source_files import note_source
from poolwise.packages import explaining_clashes

__version__ = "0.3.0"

note_source()

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = explaining_clashes()(_load)
