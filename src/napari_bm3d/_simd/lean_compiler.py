"""Numba's compiler, without the work that kernels do not need.

Numba optimises each function three times, to prune reference counts, of which kernels have none.
It also optimises the wrapper that unpacks Python's arguments, which only runs once per call.
"""

import gc
from typing import Any

from numba.core.compiler import Compiler


def _prepare(module: Any, data_layout: str) -> None:
    module.data_layout = data_layout
    for function in module.functions if module.name == "wrapper" else ():
        if not function.is_declaration:
            function.add_function_attribute("noinline")
            function.add_function_attribute("optnone")


class LeanCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        library = self.state.library = codegen.create_library(function.__qualname__)
        library.enable_object_caching()

        def optimise_once() -> None:
            passes, builder = codegen._module_pass_manager()
            passes.run(library._final_module, builder)

        library._optimize_functions = lambda module: _prepare(module, codegen._data_layout)
        library._optimize_final_module = optimise_once
        was_collecting = gc.isenabled()
        gc.disable()  # searching the compiler's objects again and again takes a tenth of its time
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()
