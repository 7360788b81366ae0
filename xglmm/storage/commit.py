"""Putting a Zarr group in its place, so that a stop at any moment leaves the old one or the new.

    NAME.xglmm-partial/      the staging area; it is gone when nothing is under way
      claim-…                the writer's claim
      draft-…/               one attempt
        plan.json            what it is an attempt at
        group/               the files that the commit will put in NAME
      commit.json            names a draft that is whole

Writing commit.json is the commit. All that follows can be repeated, and the next writer does
repeat it if it was cut short. Meanwhile readers take the group from the draft.

A local folder is renamed into place. Otherwise the files are copied, and NAME has no root metadata
from before the first of them until after the last, so that no Zarr reader takes it for whole.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from xglmm.storage.claim import Claim
from xglmm.storage.location import Location

# In the order in which a group gets them. Without the last of its format, it does not open.
ROOT_DOCUMENTS = (".zattrs", ".zmetadata", ".zgroup", "zarr.json")
# A file in a group that is not whole. It lists what xglmm has put there.
UNFINISHED = ".xglmm-unfinished"
# A file in each draft. Without it, a draft is not resumed, and its tasks begin no further write.
PLAN = "plan.json"
_JOURNAL = "commit.json"


@dataclass(frozen=True)
class Staging:
    """Where the drafts for `place` are made. Only the holder of the claim may change anything."""

    place: Location

    @property
    def folder(self) -> Location:
        return self.place.with_suffix(".xglmm-partial")

    @property
    def _retired(self) -> Location:
        return self.place.with_suffix(".xglmm-replaced")

    @contextmanager
    def claimed(self, argument: str) -> Iterator[Claim]:
        with Claim.held(self.place, self.folder, argument) as claim:
            if self.drafts():
                self.place.remove_half_written()
            self.finish(claim)
            yield claim

    def drafts(self) -> list[Location]:
        return [self.folder / name for name in self.folder.children() if name.startswith("draft-")]

    def committed(self) -> Location | None:
        """The group of a commit that has not been put in place yet."""
        draft = (self.folder / _JOURNAL).read_json().get("draft")
        return self.folder / draft / "group" if draft else None

    def begin_in_place(self, names: Collection[str]) -> None:
        """Say that these `names` are about to be written where there is no group yet."""
        mark = self.place / UNFINISHED
        made = mark.read_json().get("made", False) or not self.place.exists()
        mark.write_json({"names": sorted(names), "first": True, "made": made})

    def abandon_in_place(self) -> None:
        """Remove what was written after `begin_in_place`."""
        if (mark := (self.place / UNFINISHED).read_json()).get("first"):
            # A task may still be writing. Once the mark is gone, it clears up after itself.
            self.place.remove_children(mark["names"])
            (self.place / UNFINISHED).remove_file()
            self.place.remove_children(mark["names"])
            if mark.get("made"):  # a folder that the user made may carry access rights
                self.place.remove_if_empty()

    def commit(
        self,
        claim: Claim,
        draft: Location,
        replaced: Collection[str],
        adds: bool,
        dropped: Collection[str] = (),
    ) -> None:
        """The draft's group takes the place of the arrays `replaced`.

        If it `adds`, the other arrays stay, but for their chunks that are `dropped`.
        """
        claim.check()
        journal = {"replaced": sorted(replaced), "adds": adds, "dropped": sorted(dropped)}
        (self.folder / _JOURNAL).write_json({"draft": draft.name, **journal})
        self.finish(claim)

    def finish(self, claim: Claim) -> None:
        """Carry out the commit, if there is one."""
        if journal := (self.folder / _JOURNAL).read_json():
            draft, replaced = self.folder / journal["draft"], journal["replaced"]
            claim.check()
            (draft / PLAN).remove_file()
            if journal["adds"] or self.place.remote:
                self._copy_in(claim, draft / "group", replaced, journal.get("dropped", []))
            else:
                self._rename_in(draft / "group", replaced)
            (self.folder / _JOURNAL).remove_file()
            draft.remove()
        elif not self.place.remote and self._retired.exists():
            # Format 1 kept no journal.
            self._retired.remove() if self.place.exists() else self._retired.rename(self.place)

    def _rename_in(self, group: Location, replaced: Collection[str]) -> None:
        if group.exists():
            if self.place.exists():
                self.place.rename(self._retired)
            group.rename(self.place)
        for name in self._retired.children():
            # Anything else, such as a hidden file, is the user's.
            if name not in (*replaced, *ROOT_DOCUMENTS) and ".xglmm-" not in name:
                (self._retired / name).rename(self.place / name)
        self._retired.remove()

    def _copy_in(
        self, claim: Claim, group: Location, replaced: list[str], dropped: list[str]
    ) -> None:
        def copy(key: str) -> None:
            (self.place / key).copy_from(group / key)

        files = group.files()
        names = {key.partition("/")[0] for key in files}
        if not names.intersection(ROOT_DOCUMENTS):
            raise OSError(
                f"{group} is gone, so {self.place} cannot be finished. Remove {self.folder}."
            )
        (self.place / UNFINISHED).write_json({"names": sorted({*names, *replaced})})
        for name in reversed(ROOT_DOCUMENTS):
            (self.place / name).remove_file()
        self.place.remove_children(replaced)
        self.place.each(lambda key: (self.place / key).remove_file(), dropped)
        self.place.remove_empty(key.rpartition("/")[0] for key in dropped)
        claim.check()
        self.place.each(copy, (key for key in files if key not in ROOT_DOCUMENTS))
        claim.check()
        for name in ROOT_DOCUMENTS:
            if name in files:
                copy(name)
        (self.place / UNFINISHED).remove_file()


@contextmanager
def drafting_file(place: Location, argument: str) -> Iterator[Claim]:
    """The claim on a single file, whose drafts go in the claim's folder and do not outlast it."""
    with Claim.held(place, Staging(place).folder, argument) as claim:
        claim.sweep()
        try:
            yield claim
        finally:
            with suppress(OSError):
                claim.sweep()
