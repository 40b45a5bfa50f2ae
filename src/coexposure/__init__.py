"""Which of these correlated exposures affect health, in what shape, and which act together?"""

from importlib.metadata import version

import lazy_loader

__version__ = version(__name__)
# Each name in `__init__.pyi` is imported when first used, so that asking for help is quick.
__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
