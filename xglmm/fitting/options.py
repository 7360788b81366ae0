"""The arguments of `unmix`, `fit` and `predict`, checked as far as they can be without the cube."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dask.utils import parse_bytes

from xglmm._arguments import choice, whole_number
from xglmm._messages import listed, misuse, suggest
from xglmm.methods import AUTO, METHODS, all_settings, settings_of
from xglmm.methods.settings import LOOP, NORM, Settings, is_intimate, positive
from xglmm.storage.location import Location

Ranges = Sequence[tuple[float, float]] | tuple[float, float]

# Those that are no method's own.
DEFAULTS: dict[str, Any] = {
    "method": "glmm",
    "seed": 0,
    **dict.fromkeys(("dims", "mask", "exclude_wavelengths", "library_scale")),
    **dict.fromkeys(("store", "variables", "append_dim", "storage_options", "checkpoint")),
    "overwrite": False,
    "zarr_format": 3,
    "checkpoint_every": 10,
    **dict.fromkeys(("progress", "memory_limit", "window")),
    "layout": "auto",
    "admm": "auto",
}


@dataclass(frozen=True)
class Options:
    arguments: Mapping[str, Any]
    # Those given that the method takes.
    settings: Settings
    memory_limit: int | None
    store: Location | None
    checkpoint: Location | None

    @classmethod
    def checked(cls, given: Mapping[str, Any], accepted: Collection[str]) -> "Options":
        """`accepted` are the names that the function which was called takes."""
        for name in given:
            if name in accepted:
                continue
            if name in DEFAULTS or name in all_settings():
                raise TypeError(f"{name} is an option of {_taker(name)}, and not of this function.")
            raise TypeError(f"Unknown option {name!r}. {suggest(name, accepted)}")
        arguments = DEFAULTS | dict(given)
        method = choice("method", arguments["method"], (*METHODS, "auto"))
        choice("layout", arguments["layout"], ("auto", "fused", "tiled", "windows"))
        choice("admm", arguments["admm"], ("auto", "single", "distributed"))
        arguments["seed"] = whole_number("seed", arguments["seed"], least=0)
        whole_number("checkpoint_every", arguments["checkpoint_every"])
        if arguments["library_scale"] is not None:
            positive("library_scale", arguments["library_scale"])
        if arguments["zarr_format"] not in (2, 3):
            raise misuse(
                f"$zarr_format must be 2 or 3, not {arguments['zarr_format']!r}.", zarr_format=...
            )
        _check_windows(arguments)
        limit = memory_in_bytes(arguments["memory_limit"])
        return cls(arguments, _settings(method, arguments), limit, *_places(arguments))

    def __getitem__(self, name: str) -> Any:
        return self.arguments[name]


def memory_in_bytes(limit: Any) -> int | None:
    if limit is None:
        return None
    try:
        limit = parse_bytes(limit) if isinstance(limit, str) else limit
    except ValueError:
        raise misuse(
            f"$memory_limit must be a size such as '4GiB', not {limit!r}.", memory_limit=...
        ) from None
    return int(positive("memory_limit", limit))


def _taker(name: str) -> str:
    if name.startswith(("initial_", "checkpoint")) or name in ("layout", "admm"):
        return "unmix"
    if name in all_settings() or name in ("method", "seed", "exclude_wavelengths", "library_scale"):
        return "fit and unmix"
    return "predict" if name == "append_dim" else "predict and unmix"


def _check_windows(arguments: dict[str, Any]) -> None:
    if arguments["window"] is not None:
        whole_number("window", arguments["window"])
        if arguments["layout"] not in ("auto", "windows"):
            raise misuse(
                "$window is for $layout. Leave out one or the other.", window=..., layout="windows"
            )
        arguments["layout"] = "windows"
    if arguments["layout"] != "windows":
        return
    if arguments["checkpoint"] is not None:
        raise ValueError(
            "A run in windows needs no checkpoint: its store keeps the finished windows, and the "
            "same call does the rest. Leave out checkpoint."
        )
    if arguments["admm"] == "distributed":
        raise ValueError("A window's A step is one task. Leave admm as 'auto'.")


def _places(arguments: Mapping[str, Any]) -> tuple[Location | None, Location | None]:
    store, checkpoint = (
        None if path is None else Location.of(path, arguments["storage_options"])
        for path in (arguments["store"], arguments["checkpoint"])
    )
    if store and checkpoint and (store.contains(checkpoint) or checkpoint.contains(store)):
        raise ValueError("store and checkpoint overlap. Give each a path of its own.")
    if store is None and arguments["variables"] is not None:
        raise ValueError("variables chooses what is stored. Give a store, or leave it out.")
    if store is None and arguments["append_dim"] is not None:
        raise misuse("$append_dim adds to a store. Give one, or leave it out.", append_dim=...)
    if arguments["append_dim"] is not None and arguments["overwrite"]:
        raise misuse(
            "$append_dim keeps the store, and $overwrite replaces it. Leave one out.",
            "append_dim",
            "overwrite",
        )
    return store, checkpoint


def _settings(method: str, arguments: Mapping[str, Any]) -> Settings:
    candidates = AUTO if method == "auto" else (method,)
    own = {name: setting for one in candidates for name, setting in settings_of(one).items()}
    given = {}
    for name, (any_form, _) in all_settings().items():
        if (value := arguments.get(name)) is None:
            continue
        setting = own.get(name, any_form)
        value = value if setting.along else setting.check(name, value)
        if name in own:
            given[name] = value
        elif setting not in LOOP and not (setting is NORM and value == NORM.default):
            others = [other for other in METHODS if name in settings_of(other)]
            text = f"$method has no ${name}; that is for {listed(others)}. Leave it out."
            raise misuse(text, **{name: ..., "method": method})
    if not is_intimate(given) and given.keys() & {"incidence", "emission"}:
        raise misuse(
            "$incidence and $emission are for $mixing. Give that, or leave them out.",
            incidence=...,
            emission=...,
            mixing="intimate",
        )
    return given
