"""Two mends to the docstrings as mkdocstrings reads them from the source."""

import inspect
import re

import griffe

import xglmm

_SHARED_ENTRY = re.compile(r"^(\w+(?:, \w+)+)(\n(?:    .*\n)+)", re.M)


class Docstrings(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if func.path == "xglmm.api.unmix":
            _add_settings(func)
        if func.docstring:
            # Parameters that share an entry would all get the type and the default of the first.
            func.docstring.value = _SHARED_ENTRY.sub(
                lambda entry: "".join(name + entry[2] for name in entry[1].split(", ")),
                func.docstring.value + "\n",
            )


def _add_settings(func):
    """`unmix` gets those of the methods only on import."""
    func.docstring.value = inspect.getdoc(xglmm.unmix)
    for name, parameter in inspect.signature(xglmm.unmix).parameters.items():
        if name not in func.parameters:
            kind, default = griffe.ParameterKind.keyword_only, repr(parameter.default)
            func.parameters.add(griffe.Parameter(name, kind=kind, default=default))
