"""A numba pipeline for helpers, which leaves their optimisation to the kernels that call them.

numba optimises each function and turns it into machine code, then links its IR into the caller and
does both again. A helper's own machine code never runs, yet takes a third of a compilation.
"""

from contextlib import suppress
from typing import Any

from numba.core.compiler import Compiler


class DeferringCompiler(Compiler):
    """Compiles to IR only. A numba whose libraries work otherwise compiles as usual."""

    def compile_extra(self, func: Any) -> Any:
        with suppress(AttributeError, TypeError):
            library = self.state.targetctx.codegen().create_library(func.__qualname__)
            if hasattr(library, "_shared_module") and hasattr(library, "_final_module"):
                library._optimize_final_module = lambda: _set_aside(library)
                library._optimize_functions = lambda module: None
                self.state.library = library
        return super().compile_extra(func)


def _set_aside(library: Any) -> None:
    """Keep the IR for callers to link, and leave the execution engine no function to emit."""
    library._shared_module = library._final_module.clone()
    for module, linkage in (
        (library._shared_module, "linkonce_odr"),
        (library._final_module, "available_externally"),
    ):
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = linkage


OPTIONS = {"pipeline_class": DeferringCompiler}
