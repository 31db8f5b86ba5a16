"""Finding built-in models by their entry points, and users' code by its name."""

import importlib
import importlib.util
import sys
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from relaxations import InputError, ModelCommand, PdmctsError, Problem, StageProblem
from relaxations.inner import gym_hint

GROUP = "pdmcts.models"
DEFAULT_MODEL = "rideshare"
_FILES = (".sof", ".json", ".gz", ".bz2")


def leave_working_directory() -> None:
    """Take it off `sys.path`, here and so on workers: a `models.py` there would hide ours."""
    here = Path.cwd()
    if here != Path(__file__).resolve().parents[2]:  # Unless this is the checkout itself.
        sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != here]


def model_names() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def load_model(name: str) -> type[ModelCommand]:
    if name in model_names():
        command: type[ModelCommand] = entry_points(group=GROUP)[name].load()
        return command
    is_file = name.lower().endswith(_FILES)
    if ":" not in name and not is_file:
        raise InputError(
            f"There is no model {name!r}. The models are {', '.join(model_names())}; "
            "name your own as file.py:factory, module:factory or model.sof.json."
        )
    found = partial(StageProblem.load, name) if is_file else load_object(name)
    if isinstance(found, type) and issubclass(found, ModelCommand):
        return found

    @dataclass(frozen=True, kw_only=True)
    class OwnModel(ModelCommand):
        def build(self) -> Problem:
            problem = found if isinstance(found, Problem) else call(name, found)
            if not isinstance(problem, Problem):
                raise InputError(
                    f"{name} gave {problem!r}, not a relaxations.Problem.{gym_hint(problem)}"
                )
            return problem

    return OwnModel


def call(name: str, factory: Any, *arguments: Any) -> Any:
    """Call a user's factory."""
    try:
        return factory(*arguments)
    except PdmctsError:
        raise
    except Exception as error:
        given = "the problem as its argument" if arguments else "no arguments"
        raise InputError(
            f"{name}, called with {given}, raised {type(error).__name__}: {error}"
        ) from error


def load_object(name: str) -> Any:
    """What `file.py:name` or `module:name` names. The working directory is searched first."""
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise InputError(f"Expected file.py:factory or module:factory, not {name!r}.")
    try:
        module = _load_module(source)
    except PdmctsError:
        raise
    except Exception as error:
        raise InputError(f"Cannot load {source}: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        raise InputError(f"{source} has nothing named {attribute!r}.")
    return getattr(module, attribute)


def _load_module(source: str) -> ModuleType:
    if source.endswith(".py"):
        if not Path(source).is_file():
            raise InputError(f"The file {source} does not exist.")
        return _load_file(Path(source).resolve(), Path(source).resolve().parent)
    local = Path.cwd().joinpath(*source.split("."))
    for path in (local.with_suffix(".py"), local / "__init__.py"):
        if path.is_file() and source.partition(".")[0] == source:
            return _load_file(path, Path.cwd())
    sys.path.append(str(Path.cwd()))
    return importlib.import_module(source)


def _load_file(path: Path, folder: Path) -> ModuleType:
    """Run a file under a private name, so that it can be called `models.py`."""
    import cloudpickle

    loaded = [name for name in sys.modules if name.startswith("_pdmcts_user_") and "." not in name]
    for name in loaded:
        if sys.modules[name].__file__ == str(path):
            return sys.modules[name]
    spec = importlib.util.spec_from_file_location(f"_pdmcts_user_{len(loaded)}", path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    known = set(sys.modules)
    # Its neighbours come first while it loads, as in a script, and last after that.
    sys.path.insert(0, str(folder))
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[spec.name]
        raise
    finally:
        sys.path.remove(str(folder))
        sys.path.append(str(folder))
    # Workers cannot import it or its neighbours, so their code travels with the problem.
    for name in {spec.name} | (set(sys.modules) - known):
        file = getattr(sys.modules[name], "__file__", None)
        if name == spec.name or (file and Path(file).parent == folder):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return module
