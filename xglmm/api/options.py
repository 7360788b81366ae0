"""The arguments of `unmix`, checked as far as they can be without the cube."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.utils import parse_bytes

from xglmm._checks import choice, number, whole_number
from xglmm._messages import listed, suggest
from xglmm._storage import Location
from xglmm.methods import MODELS
from xglmm.methods.method import LOOP_SETTINGS, Model, Settings

Ranges = Sequence[tuple[float, float]] | tuple[float, float]

_positive = partial(number, positive=True)
_SETTINGS: dict[str, Callable[[str, Any], Any]] = {
    "lambda_m": _positive,
    "lambda_a": number,
    "lambda_psi": number,
    "norm": partial(choice, choices=("l21", "l1")),
    "boundary": partial(choice, choices=("reflect", "periodic")),
    "max_iter": whole_number,
    "tol": number,
    "admm_tol": _positive,
    "alpha": number,
    "beta": number,
    "gamma": _positive,
    "seed": partial(whole_number, least=0),
}
_MODEL_ARGUMENTS = ("initial_abundances", "initial_scaling", "band_groups", "noise", "variability")


@dataclass(frozen=True)
class Options:
    arguments: Mapping[str, Any]
    model: type[Model]
    # Those given that the model takes.
    settings: Settings
    memory_limit: int | None
    store: Location | None
    checkpoint: Location | None

    @classmethod
    def checked(cls, arguments: Mapping[str, Any], unknown: Mapping[str, Any]) -> "Options":
        for name in unknown:
            raise TypeError(f"Unknown option {name!r}. {suggest(name, arguments)}")
        method = choice("method", arguments["method"], MODELS)
        choice("layout", arguments["layout"], ("auto", "fused", "tiled"))
        choice("admm", arguments["admm"], ("auto", "single", "distributed"))
        whole_number("seed", arguments["seed"], least=0)
        whole_number("checkpoint_every", arguments["checkpoint_every"])
        if arguments["library_scale"] is not None:
            _positive("library_scale", arguments["library_scale"])
        if arguments["zarr_format"] not in (2, 3):
            raise ValueError(f"zarr_format must be 2 or 3, not {arguments['zarr_format']!r}.")
        store, checkpoint = (
            None if path is None else Location.of(path, arguments["storage_options"])
            for path in (arguments["store"], arguments["checkpoint"])
        )
        if store and checkpoint and (store.contains(checkpoint) or checkpoint.contains(store)):
            raise ValueError("store and checkpoint overlap. Give each a path of its own.")
        if store is None and arguments["variables"] is not None:
            raise ValueError("variables chooses what is stored. Give a store, or leave it out.")
        limit = memory_in_bytes(arguments["memory_limit"])
        return cls(
            arguments, MODELS[method], _settings(method, arguments), limit, store, checkpoint
        )

    def __getitem__(self, name: str) -> Any:
        return self.arguments[name]


def memory_in_bytes(limit: Any) -> int | None:
    if limit is None:
        return None
    try:
        limit = parse_bytes(limit) if isinstance(limit, str) else limit
    except ValueError:
        raise ValueError(f"memory_limit must be a size such as '4GiB', not {limit!r}.") from None
    return int(_positive("memory_limit", limit))


def _settings(method: str, arguments: Mapping[str, Any]) -> Settings:
    given = {name: arguments[name] for name in (*_SETTINGS, *_MODEL_ARGUMENTS)}
    given = {name: value for name, value in given.items() if value is not None}
    for name, value in given.items():
        given[name] = _SETTINGS[name](name, value) if name in _SETTINGS else value
        # A direct method has no loop to steer, so one call can try every method.
        harmless = name in (*LOOP_SETTINGS, "seed") or (name == "norm" and value == "l21")
        if not harmless and not _takes(MODELS[method], name):
            others = [other for other, model in MODELS.items() if _takes(model, name)]
            raise ValueError(
                f"method={method!r} has no {name}; that is for {listed(others)}. Leave it out."
            )
    return {name: value for name, value in given.items() if name in MODELS[method].defaults}


def _takes(model: type[Model], name: str) -> bool:
    return name in model.defaults or name in model.arguments
