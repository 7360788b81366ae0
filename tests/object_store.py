"""Object storage in this process, as objects://BUCKET/KEY: flat keys, no folders and no rename.

It answers a request in microseconds, where moto takes milliseconds. Its subclasses add the habits
of other clients. tests/storage/test_file_systems.py compares those with the clients on emulators.
"""

import zlib
from pathlib import Path
from typing import ClassVar

import fsspec
from fsspec.asyn import AsyncFileSystem


class ObjectStore(AsyncFileSystem):
    protocol = "objects"
    objects: ClassVar[dict[str, bytes]] = {}

    @staticmethod
    def before_change():
        """For a test to replace."""

    async def _cat_file(self, path, start=None, end=None, **_):
        try:
            return self.objects[self._strip_protocol(path)][start:end]
        except KeyError:
            raise FileNotFoundError(path) from None

    async def _pipe_file(self, path, value, **_):
        self.before_change()
        self.objects[path] = bytes(value)

    async def _cp_file(self, source, target, **_):
        await self._pipe_file(target, await self._cat_file(source))

    async def _rm_file(self, path, **_):
        self.before_change()
        self.objects.pop(path, None)

    async def _info(self, path, **_):
        if path in self.objects:
            return {"name": path, "type": "file", "size": len(self.objects[path])}
        if any(key.startswith(f"{path}/") for key in self.objects):
            return {"name": path, "type": "directory", "size": 0}
        raise FileNotFoundError(path)

    async def _ls(self, path, detail=True, **_):
        await self._info(path)
        below = (key[len(path) + 1 :] for key in self.objects if key.startswith(f"{path}/"))
        names = sorted({f"{path}/{key.partition('/')[0]}" for key in below}) or [path]
        return [await self._info(name) for name in names] if detail else names


class ServiceError(Exception):
    """The clients' own errors are no OSErrors."""

    def __init__(self, status_code, text):
        super().__init__(text)
        self.status_code = status_code


class Cloud(ObjectStore):
    """What adlfs and gcsfs have in common."""

    # The key under which `info` has what changes with a file's content.
    tag: str
    folder_size: int | None
    buckets: set[str]

    def __init_subclass__(cls):
        cls.objects, cls.buckets = {}, set()
        fsspec.register_implementation(cls.protocol, cls, clobber=True)

    @classmethod
    def _strip_protocol(cls, path):
        # A final slash is kept: consoles make a folder as an empty object named "folder/".
        return path.removeprefix(f"{cls.protocol}://")

    def _file(self, key):
        content = self.objects[key]
        return {"name": key, "type": "file", "size": len(content), self.tag: zlib.crc32(content)}

    def _folder(self, path):
        return {"name": path, "type": "directory", "size": self.folder_size}

    def _keys_below(self, path):
        # "out1" is not below "out".
        return sorted(key for key in self.objects if key.startswith(f"{path}/"))

    def _folders_below(self, path):
        parents = {parent for key in self._keys_below(path) for parent in _parents(key)}
        return {parent for parent in parents if parent.startswith(f"{path}/")}

    def mkdir(self, path, **_):
        self.buckets.add(path)

    async def _info(self, path, **_):
        path = self._strip_protocol(path).rstrip("/")
        if path in self.objects:
            return self._file(path)
        # A bucket is a folder even if it is empty; any other, only while a key is below it.
        if path in self.buckets or self._keys_below(path):
            return self._folder(path)
        raise FileNotFoundError(path)

    async def _ls(self, path, detail=False, **_):
        # A missing path is an error, and a file lists itself.
        own = await self._info(path)
        found = [own] if own["type"] == "file" else self._entries(own["name"])
        return found if detail else [one["name"] for one in found]

    def _entries(self, path):
        files = [self._file(key) for key in self._keys_below(path) if key[-1] != "/"]
        below = [*files, *map(self._folder, self._folders_below(path))]
        return [one for one in below if one["name"].rpartition("/")[0] == path]

    async def _find(self, path, withdirs=False, detail=False, **_):
        # A missing path is no error.
        found = {key: self._file(key) for key in self._keys_below(path)}
        if withdirs:
            found |= {name: self._folder(name) for name in self._folders_below(path)}
        found = self._as_found(path, found, withdirs)
        return found if detail else sorted(found)

    async def _pipe_file(self, path, value, **_):
        if path.partition("/")[0] not in self.buckets:
            raise self.no_bucket
        await super()._pipe_file(path, value)

    async def _put_file(self, local, path, **_):
        await self._pipe_file(path, Path(local).read_bytes())

    async def _rm_file(self, path, **_):
        # Unlike on S3, a missing file is an error. So is a folder, as for cat_file and cp_file.
        if path not in self.objects:
            raise FileNotFoundError(path)
        await super()._rm_file(path)


class LikeAdlfs(Cloud):
    protocol, tag, folder_size = "likeadlfs", "etag", None
    # A write to a missing container raises the error of Azure's own library.
    no_bucket = ServiceError(404, "The specified container does not exist.")

    def _entries(self, path):
        # A folder that has an object "folder/" lists as one empty file, whatever else it holds.
        if f"{path}/" in self.objects:
            return [self._file(f"{path}/") | {"name": path}]
        return super()._entries(path)

    def _as_found(self, path, found, withdirs):
        # For a file, find gives a list, even if it was asked for details.
        if path in self.objects:
            return [path]
        # It drops the slash of "folder/", which passes for a file unless a key is below it.
        marks = {key[:-1]: one | {"name": key[:-1]} for key, one in found.items() if key[-1] == "/"}
        marks = {key: one for key, one in marks.items() if not withdirs or self._is_bare(key)}
        return {key: one for key, one in (found | marks).items() if key[-1] != "/" and key != path}

    def _is_bare(self, folder):
        return self._keys_below(folder) == [f"{folder}/"]

    def rmdir(self, path):
        # It does nothing to a folder, and deletes a container with all that is in it.
        if path in self.buckets:
            self.buckets.remove(path)
            for key in self._keys_below(path):
                del self.objects[key]


class LikeGcsfs(Cloud):
    protocol, tag, folder_size = "likegcsfs", "generation", 0
    no_bucket = FileNotFoundError("upload/storage/v1/b")

    def _entries(self, path):
        # A folder that has an object "folder/" is among its own entries, without the slash.
        return [self._folder(path)] * (f"{path}/" in self.objects) + super()._entries(path)

    def _as_found(self, path, found, withdirs):
        # In a missing bucket, find does raise.
        if path.partition("/")[0] not in self.buckets:
            raise FileNotFoundError(path)
        # A file finds itself, and with `withdirs` so does a folder.
        if path in self.objects:
            return {path: self._file(path)}
        return found | ({path: self._folder(path)} if found and withdirs and "/" in path else {})

    async def _rm_file(self, path, **_):
        # For a bucket, rm_file is rmdir.
        return await super()._rm_file(path) if "/" in path else self.rmdir(path)

    def rmdir(self, path):
        # It does nothing to a folder, and deletes a bucket if that is empty.
        if path in self.buckets and self._keys_below(path):
            raise ServiceError(409, "The bucket you tried to delete is not empty.")
        self.buckets.discard(path)


class LikeDataLake(LikeAdlfs):
    """adlfs on Azure Data Lake Storage Gen2. No emulator has its folders to compare these with."""

    protocol = "likedatalake"
    folders: ClassVar[set[str]] = set()

    def _folders_below(self, path):
        return {folder for folder in self.folders if folder.startswith(f"{path}/")}

    async def _info(self, path, **_):
        # A folder outlives its last file.
        path = self._strip_protocol(path).rstrip("/")
        return self._folder(path) if path in self.folders else await super()._info(path)

    async def _cat_file(self, path, start=None, end=None, **_):
        # A folder is an empty blob, and reads as one.
        return b"" if path in self.folders else await super()._cat_file(path, start, end)

    async def _pipe_file(self, path, value, **_):
        # No file can have a folder's name, or be below another file.
        if path in self.folders or any(parent in self.objects for parent in _parents(path)):
            raise ServiceError(409, "PathConflict")
        if path[-1] != "/":
            await super()._pipe_file(path, value)
        # Writing a file makes its folders.
        self.folders.update(_parents(path))

    async def _rm_file(self, path, **_):
        # It is rm_file that deletes a folder, and only an empty one.
        if path not in self.folders:
            return await super()._rm_file(path)
        if self._entries(path):
            raise ServiceError(409, "DirectoryIsNotEmpty")
        return self.folders.remove(path)


def _parents(key):
    """But for the bucket."""
    parts = key.split("/")
    return ["/".join(parts[:count]) for count in range(2, len(parts))]


fsspec.register_implementation("objects", ObjectStore, clobber=True)
