"""Running a user's Python file, and saying where it failed."""

import ast
import hashlib
import sys
import traceback
from functools import lru_cache
from pathlib import Path
from types import FunctionType, ModuleType

from .checksums import checksum
from .errors import InputError
from .files import read_bytes

MODULE_PREFIX = "_fleetbid_user_"


def describe_failure(error: BaseException, code: type | Path) -> str:
    """What was raised, and at which line of this file, or of the files that define this class."""
    files = {str(code)} if isinstance(code, Path) else _files_defining(code)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"raised {type(error).__name__}: {error}{where}"


def _files_defining(kind: type) -> set[str]:
    """Its own file, and those of the methods that it has from users' classes, whose modules may be gone by now."""
    own = [base for base in kind.__mro__ if base.__module__.partition(".")[0] not in ("fleetbid", "mesa")]
    members = [getattr(member, "fget", member) for base in own for member in vars(base).values()]
    files = {member.__code__.co_filename for member in members if isinstance(member, FunctionType)}
    return files | {getattr(sys.modules.get(kind.__module__), "__file__", "")}


def files_of(path: Path) -> list[Path]:
    """A Python file, and the modules and packages beside it that it imports, directly or through them."""
    found = [path]
    for file in found:
        for name in _imported_names(file, checksum(file)):
            beside = [path.with_name(f"{name}.py"), *sorted(path.with_name(name).glob("**/*.py"))]
            found += [module for module in beside if module.is_file() and module not in found]
    return found


@lru_cache(maxsize=256)
def _imported_names(path: Path, _checksum: str) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(read_bytes(path))))
    except (SyntaxError, ValueError):
        return []  # running the file says what is wrong with it
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return sorted({name.partition(".")[0] for name in names} - {"fleetbid"})


def run_file(path: Path) -> ModuleType:
    """Run the file afresh, so that an edit counts and no state is shared between aggregators or runs."""
    source = read_bytes(path)
    module = ModuleType(f"{MODULE_PREFIX}{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    sys.path.append(str(path.parent))  # for the modules beside it
    earlier = _set_aside(files_of(path)[1:], path.parent)
    known = set(sys.modules)
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"loading {path} {describe_failure(error, path)}") from error
    finally:
        sys.path.remove(str(path.parent))
        for name in set(sys.modules) - known:  # another file may have its own modules of these names
            origin = Path(getattr(sys.modules[name], "__file__", None) or "")
            if origin.is_relative_to(path.parent / name.split(".")[0]) or origin == path.with_name(f"{name}.py"):
                del sys.modules[name]
        sys.modules.update(earlier)
    return module


def _set_aside(files: list[Path], folder: Path) -> dict[str, ModuleType]:
    """Take out the modules of these files: a notebook may have imported them before their last edit."""
    names = {".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): file for file in files}
    found = {name: Path(getattr(sys.modules.get(name), "__file__", None) or "").resolve() for name in names}
    return {name: sys.modules.pop(name) for name, file in names.items() if found[name] == file.resolve()}
