"""Object storage in this process, as objects://BUCKET/KEY: flat keys, no folders and no rename.

It answers a request in microseconds, where moto takes milliseconds.
"""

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


fsspec.register_implementation("objects", ObjectStore, clobber=True)
