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
            func.docstring.value = _SHARED_ENTRY.sub(_split, func.docstring.value + "\n")


def _split(entry):
    """Parameters that share an entry would all get the type and the default of the first."""
    first, *others = entry[1].split(", ")
    cited = re.match(r"\n    As in `[\w.]+`\.", entry[2])
    text = cited[0] if cited else f"\n    See `{first}`."
    return first + entry[2] + "".join(f"{name}{text}\n" for name in others)


def _add_settings(func):
    """`unmix` gets those of the methods only on import."""
    func.docstring.value = inspect.getdoc(xglmm.unmix)
    for name, parameter in inspect.signature(xglmm.unmix).parameters.items():
        if name not in func.parameters:
            kind, default = griffe.ParameterKind.keyword_only, repr(parameter.default)
            func.parameters.add(griffe.Parameter(name, kind=kind, default=default))
