"""The mixing models, a package each.

A package's `__init__` says in a line what the method is, and declares its `SETTINGS`. It imports
nothing heavy, since the command's help reads it. Its module `solver` has the class `SOLVER`.
"""

import importlib

from xglmm.methods.settings import COMMON, Setting

METHODS = ("glmm", "fcls", "scls", "elmm", "plmm", "bayes", "cover", "mesma")
# "auto" takes one of these, and their settings.
AUTO = ("bayes", "cover")


def settings_of(method: str) -> dict[str, Setting]:
    declared = importlib.import_module(f"{__name__}.{method}").SETTINGS
    return {setting.name: setting for setting in (*declared, *COMMON)}


def all_settings() -> dict[str, tuple[Setting, str]]:
    """Each setting of any method, with help that names the methods that take it."""
    takers: dict[str, dict[Setting, list[str]]] = {}
    for method in METHODS:
        for name, setting in settings_of(method).items():
            takers.setdefault(name, {}).setdefault(setting, []).append(method)

    def described(form: Setting, methods: list[str]) -> str:
        return f"{'Any method' if form in COMMON else ', '.join(methods)}: {form.help}"

    return {
        name: (next(iter(forms)), " ".join(map(described, forms, forms.values())))
        for name, forms in takers.items()
    }
