"""A place that a group is written to: what may be replaced there, the claim, and the commit."""

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from xglmm._messages import Message, listed
from xglmm.scheduler import Scheduler
from xglmm.storage.chunks import Checksums, is_document, size_in
from xglmm.storage.claim import Claim
from xglmm.storage.commit import PLAN, UNFINISHED, Staging
from xglmm.storage.encoding import COMPLETE_KEY, RECORD, RECORDS_KEY, Encoded, group_files
from xglmm.storage.location import Location, explaining_full_disk, explaining_refusal
from xglmm.storage.reading import Kind, StoredGroup, current_attributes, kind_of

# In a draft: a receipt for each finished window.
WINDOWS = "windows"


def check_replaceable(place: Location, kind: Kind, overwrite: bool) -> list[str]:
    """Returns the arrays that a new group would replace. It writes nothing."""
    attributes, pending = current_attributes(place)
    mark = (place / UNFINISHED).read_json()
    children = [name for name in place.children() if not name.startswith(".xglmm-")]
    is_ours = kind_of(attributes) == kind
    if not is_ours and (attributes or (children and not mark)):
        raise FileExistsError(
            f"{place} exists and is not an xglmm {kind.noun}, so it is never replaced. "
            "Choose another path."
        )
    is_kept = attributes.get(COMPLETE_KEY) is not False if is_ours else mark and "first" not in mark
    if is_kept and not overwrite:
        remedy = Message("Pass $overwrite to replace it, or choose another path.", overwrite=True)
        raise FileExistsError(Message(f"{place} holds a {kind.noun} already.", remedy))
    visible = [name for name in children if not name.startswith(".") and name != "zarr.json"]
    if RECORDS_KEY in attributes or mark:
        own = {*json.loads(attributes.get(RECORDS_KEY, "{}")), *mark.get("names", ())}
    else:
        own = {name for name in visible if any(map(is_document, (place / name).children()))}
    if not pending and (foreign := [name for name in visible if name not in own]):
        raise FileExistsError(
            f"{place} also holds {listed(foreign)}, which replacing it would delete. "
            "Move that out, or choose another path."
        )
    return visible


def _is_whole(place: Location, kind: Kind) -> bool:
    attributes = current_attributes(place)[0]
    return kind_of(attributes) == kind and bool(attributes.get(COMPLETE_KEY))


@dataclass(frozen=True)
class Destination:
    """It exists only while the claim is held."""

    place: Location
    kind: Kind
    overwrite: bool
    claim: Claim
    scheduler: Scheduler
    zarr_format: int
    # The group that is there, if it is to be appended to.
    earlier: StoredGroup | None

    @classmethod
    @contextmanager
    def claimed(
        cls,
        place: Location,
        kind: Kind,
        scheduler: Scheduler,
        overwrite: bool = False,
        zarr_format: int = 3,
        append: bool = False,
    ) -> Iterator["Destination"]:
        """Keep other writers out. With `append`, a group that is there is kept."""

        def check() -> None:
            with explaining_refusal(place, kind.argument):
                if not (append and _is_whole(place, kind)):
                    check_replaceable(place, kind, overwrite)

        # What a refusal would say of a commit that is half carried out is not yet true.
        with explaining_refusal(place, kind.argument):
            is_idle = not Staging(place).folder.children()
        if is_idle:
            check()
        with Staging(place).claimed(kind.argument) as claim:
            destination = cls(place, kind, overwrite, claim, scheduler, zarr_format, None)
            try:
                check()
                claim.try_workers(scheduler.everywhere, kind.argument)
                if append and _is_whole(place, kind):
                    group = StoredGroup(place, kind)
                    destination = replace(destination, earlier=group, zarr_format=group.zarr_format)
                yield destination
            finally:
                with suppress(OSError, ValueError):  # what is left, the next writer clears
                    destination._tidy()

    @property
    def staging(self) -> Staging:
        return Staging(self.place)

    def windows(self) -> dict[Any, int] | None:
        """Their sides, in the result to append to or in a run that was cut short here."""
        if self.earlier:
            return self.earlier.dataset()["abundances"].encoding["preferred_chunks"]
        plans = ((draft / PLAN).read_json() for draft in self.staging.drafts())
        return next((plan["tiles"] for plan in plans if plan.get("tiles")), None)

    def begin(
        self, names: list[str], tiles: Mapping[str, int], token: str
    ) -> tuple[Location, Location]:
        """A draft, and where its chunks go. One with the same `token` is kept; others are not."""
        draft = self.staging.folder / f"draft-{token or uuid.uuid4().hex}"
        self.claim.check()
        begun, append = (draft / PLAN).read_json(), self.earlier is not None
        is_occupied = not append and bool(self.place.attributes())
        if not begun or (begun["in_place"] and is_occupied):
            self._discard_drafts()
            # Object storage has no rename, so what can go straight to its place does.
            in_place = append or (self.place.remote and not is_occupied and not self._arrays())
        else:
            in_place = begun["in_place"]
        with self.explaining():
            if in_place and not append:
                self.staging.begin_in_place(names)
            (draft / PLAN).write_json({"tiles": tiles, "in_place": in_place, "append": append})
        return draft, self.place if in_place else draft / "group"

    def commit(
        self,
        draft: Location,
        attrs: Mapping[str, Any],
        arrays: Mapping[str, Encoded],
        moves: Mapping[str, Mapping[str, str]],
    ) -> None:
        """`moves` has, for some arrays, the key that each of their stored chunks is to get."""
        plan, group = (draft / PLAN).read_json(), draft / "group"
        self.claim.check()
        if not plan:
            raise OSError(f"{draft} was removed while {self.place} was written. Repeat the call.")
        if self.earlier:
            old = self.earlier.checksums
            replaced = [name for name in old if arrays[name].chunks]
        else:
            old, there = {}, self._arrays()
            replaced = [] if plan["in_place"] else there
        self._check_chunks(self.place if plan["in_place"] else group, arrays, old)
        # Readers need the chunks where they are until the commit, so those that move are copied.
        copies = {
            f"{name}/{after}": f"{name}/{before}"
            for name, keys in moves.items()
            for before, after in keys.items()
            if before != after
        }
        for name, keys in moves.items():
            arrays[name].checksums = {keys[k]: v for k, v in arrays[name].checksums.items()}
        attrs = {**attrs, self.kind.version_key: self.kind.version}
        files = group_files(attrs, arrays, self.zarr_format)
        with self.explaining():
            # An earlier try at this commit may have left other arrays.
            group.remove_children(
                n for n in group.children() if plan["in_place"] or n not in arrays
            )
            draft.each(lambda key: (group / key).copy_from(self.place / copies[key]), copies)
            draft.each(lambda key: (group / key).write(files[key]), files)
            dropped = set(copies.values()) - set(copies)
            self.staging.commit(self.claim, draft, replaced, plan["in_place"], dropped)

    def explaining(self) -> AbstractContextManager[None]:
        return explaining_full_disk(self.place, "Free some space, or store fewer variables.")

    def _arrays(self) -> list[str]:
        return check_replaceable(self.place, self.kind, self.overwrite)

    def _check_chunks(
        self, target: Location, arrays: Mapping[str, Encoded], old: Mapping[str, Checksums]
    ) -> None:
        """Those that tasks wrote are all there, and no others but the `old` that readers need."""
        found = target.files()
        for name, array in arrays.items():
            for key, checksum in array.checksums.items():
                if key not in array.chunks and found.get(f"{name}/{key}") != size_in(checksum):
                    raise OSError(
                        f"{self.place} was not committed, because {target / name / key} is missing "
                        "or cut short. Check that the workers write where this process reads, and "
                        "repeat the call."
                    )
        kept = {name: old.get(name, {}) | array.checksums for name, array in arrays.items()}
        _remove_strays(target, found, kept)

    def _discard_drafts(self) -> None:
        drafts = self.staging.drafts()
        was_append = any((draft / PLAN).read_json().get("append") for draft in drafts)
        for draft in drafts:
            (draft / PLAN).remove_file()
        if was_append and RECORDS_KEY in self.place.attributes():
            with suppress(OSError, ValueError):  # a damaged store can still be replaced
                kept = StoredGroup(self.place, self.kind).checksums
                _remove_strays(self.place, self.place.files(), kept)
        self.staging.abandon_in_place()
        self.claim.sweep()

    def _tidy(self) -> None:
        self.claim.check()
        self.staging.finish(self.claim)
        drafts = self.staging.drafts()
        if not any((one / PLAN).read() and (one / WINDOWS).children() for one in drafts):
            self._discard_drafts()


def _remove_strays(
    folder: Location, found: Mapping[str, int], kept: Mapping[str, Checksums]
) -> None:
    """Chunks that an abandoned attempt wrote. Plain Zarr would read them as data."""
    strays = []
    for path in found:
        name, _, key = path.partition("/")
        if name in kept and key not in kept[name] and key != RECORD and not is_document(key):
            strays.append(path)
    folder.each(lambda path: (folder / path).remove_file(), strays)
    folder.remove_empty(path.rpartition("/")[0] for path in strays)
