"""A disk cache for kernels that is never stale, and whose failures cost only time.

numba stamps a cached kernel with its own file alone, though the kernels and constants that it
takes from other files are compiled into it, and pip leaves the cache in place on an upgrade. So
here a kernel's files are named by a digest of its module and of all that the module imports from
the package.
"""

import hashlib
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

# Parsing the sources in full would slow every import. Relative imports are banned by the linter.
IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(FunctionCache):
    """Make it while the kernel's module is being imported, when the files are what is running.

    A ``variant`` is another kernel that is built around this one. It may be made at any time.
    """

    def __init__(self, function: Callable[..., Any], variant: str = "") -> None:
        super().__init__(function)
        self._source = Path(function.__code__.co_filename)
        package = self._source.parents[function.__module__.count(".") - 1]
        self._digest = _digest(self._source, package)
        name = f"{self._impl.filename_base}{variant}.{self._digest}"
        self._cache_file = _CheckedFiles(self.cache_path, name, self._digest)

    def load_overload(self, sig: object, target_context: object) -> object:
        """The compiled kernel, or None if it must be compiled."""
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        """Keep a compiled kernel if the disk allows it."""
        with suppress(OSError):
            self._remove_stale_files()
        with suppress(OSError):
            super().save_overload(sig, data)

    def _remove_stale_files(self) -> None:
        """Those of this module's other versions, and of modules that no longer exist."""
        for path in Path(self.cache_path).glob("*.nb[ic]*"):
            source = self._source.with_name(path.name.partition(".")[0] + ".py")
            outdated = source == self._source and self._digest not in path.name
            if outdated or not source.exists():
                path.unlink(missing_ok=True)


class _CheckedFiles(IndexDataCacheFile):
    """Each entry carries its key and a checksum, since damaged machine code would still load."""

    def save(self, key: object, data: object) -> None:
        entry = dumps((key, data))
        super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: object) -> object:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != hashlib.sha256(entry).digest():
            return None
        saved_key, data = pickle.loads(entry)
        return data if saved_key == key else None  # Two processes can race for one file name.

    def _load_index(self) -> dict[object, str]:
        with suppress(Exception):
            return super()._load_index()
        return {}  # So that the next save replaces a damaged index.


def sources_of(module: Path, package: Path) -> set[Path]:
    """A module's file, and the package's files that it imports, directly or through others."""
    found, waiting = set(), [module]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _read(path, package)[1]
    return found


@cache
def _digest(module: Path, package: Path) -> str:
    hashes = (_read(path, package)[0] for path in sorted(sources_of(module, package)))
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:16]


@cache
def _read(module: Path, package: Path) -> tuple[bytes, list[Path]]:
    """A file's hash and its imports. It is read once, as Python reads it once."""
    text = module.read_bytes()
    return hashlib.sha256(text).digest(), list(_imports(text.decode(), package))


def _imports(text: str, package: Path) -> Iterator[Path]:
    for origin, names in IMPORT.findall(text):
        for name in re.findall(r"(?:^|[(,])\s*([\w.]+)", re.sub("#.*", "", names)):
            top, *parts = f"{origin}.{name}".strip(".").split(".")
            if top == package.name:
                # The last part is a module, or else a name in the module before it.
                places = package.joinpath(*parts), package.joinpath(*parts[:-1])
                files = (file for p in places for file in (p / "__init__.py", Path(f"{p}.py")))
                yield from [file for file in files if file.is_file()][:1]
