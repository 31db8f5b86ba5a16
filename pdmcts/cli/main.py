"""`pdmcts VERB [MODEL] [model options] [options]`."""

import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

from pdmcts import __version__
from pdmcts.cli import backtesting, bounding, searching, showing
from pdmcts.cli.loading import DEFAULT_MODEL, leave_working_directory, load_model, model_names
from pdmcts.cli.terminal import reporting
from relaxations import Interrupted, ModelCommand, PdmctsError
from relaxations.inner import unguarded

VERBS: dict[str, Callable[..., Any]] = {
    "plan": searching.plan,
    "bound": bounding.bound,
    "exact": bounding.exact,
    "show": showing.show,
    "backtest": backtesting.backtest,
    "simulate": searching.simulate,
    "compare": searching.compare,
    "check": bounding.check,
}

BAD_INPUT, INTERRUPTED = 2, 130

_JSON = inspect.Parameter(
    "json",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[bool, Parameter(help="Print one JSON object; notes go to stderr.")],
)
_NO_GUARD = _JSON.replace(
    name="no_guard",
    annotation=Annotated[
        bool, Parameter(help="Skip the checks of the model that every run makes.")
    ],
)
_GUARDED = [function for verb, function in VERBS.items() if verb != "check"]


def main(arguments: Sequence[str] | None = None) -> int:
    tokens = _with_negatives_joined(sys.argv[1:] if arguments is None else arguments)
    as_json, status = "--json" in tokens, 0
    try:
        leave_working_directory()
        with reporting():
            app, tokens = _app_for(tokens)
        verb, given, _ = app.parse_args(tokens)
        if not hasattr(verb, "__wrapped__"):  # Help, or the version.
            verb(*given.args, **given.kwargs)
            return 0
        with reporting():
            result = verb(*given.args, **given.kwargs)
        status = 0 if getattr(result, "ok", True) else BAD_INPUT
    except (PdmctsError, CycloptsError) as error:
        print(f"pdmcts: {error}", file=sys.stderr)
        return BAD_INPUT
    except Interrupted as interrupt:
        result, status = interrupt.partial, INTERRUPTED
    except KeyboardInterrupt:
        print("pdmcts: interrupted before there was a result.", file=sys.stderr)
        return INTERRUPTED
    shown = _show(json.dumps(result.to_dict()) if as_json else str(result))
    return status or (0 if shown else BAD_INPUT)


def _with_negatives_joined(tokens: Sequence[str]) -> list[str]:
    """`--near -33.9,151.2` as one token, or the parser would take the numbers for a flag."""
    joined: list[str] = []
    for token in tokens:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]+,", token):
            joined[-1] += f"={token}"
        else:
            joined.append(token)
    return joined


def _show(text: str) -> bool:
    """Print the result, on stderr if stdout fails, and say whether stdout took it."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python retries on exit.
        if not isinstance(error, BrokenPipeError):  # That is no failure after `| head`.
            print(f"{text}\npdmcts: Cannot write to stdout: {error.strerror}.", file=sys.stderr)
            return False
    return True


def _app_for(tokens: list[str]) -> tuple[App, list[str]]:
    """A model's flags are known only once it is loaded, so its name is taken out first."""
    asked, name = tokens[0] if tokens else "", DEFAULT_MODEL
    if asked in VERBS and tokens[1:] and not tokens[1].startswith("-"):
        name, tokens = tokens[1], [asked, *tokens[2:]]
    model = load_model(name)
    app = App(
        "pdmcts",
        help="Decide what to do now, and prove how far a policy is from optimal.",
        usage="Usage: pdmcts VERB [MODEL] [model options] [options]",
        help_epilogue=f"MODEL is one of {', '.join(model_names())}, or your own as "
        f"file.py:factory, module:factory or model.sof.json. With none, it is {DEFAULT_MODEL}.",
        help_format="plaintext",
        version=__version__,
        default_parameter=Parameter(negative_bool=(), negative_iterable=()),
        print_error=False,
        exit_on_error=False,
    )
    verbs = {**model.verbs, **VERBS}
    if asked not in verbs and asked and not asked.startswith("-"):
        for other in model_names():
            verbs = {**load_model(other).verbs, **verbs}
    for verb, function in verbs.items():
        usage = f"Usage: pdmcts {verb} [MODEL] [options]" if verb in VERBS else None
        app.command(_command(function, model), name=verb, usage=usage)
    return app, tokens


def _command(function: Callable[..., Any], model: type[ModelCommand]) -> Callable[..., Any]:
    """A verb with the common flags, and with the fields of the model's options as flags."""
    signature, parameters = inspect.signature(function, eval_str=True), []
    made: dict[str, Any] = {}
    for parameter in signature.parameters.values():
        kind = model if parameter.annotation is ModelCommand else parameter.annotation
        if isinstance(kind, type) and is_dataclass(kind) and parameter.default is parameter.empty:
            made[parameter.name] = kind
            if not fields(kind):
                continue
            flags = Annotated[kind, Parameter(name="*", group="Model")]  # type: ignore[valid-type]
            parameter = parameter.replace(annotation=flags, default=None, kind=_JSON.kind)
        parameters.append(parameter)

    @wraps(function)
    def command(*arguments: Any, json: bool = False, no_guard: bool = False, **given: Any) -> Any:
        defaults = {name: kind() for name, kind in made.items() if given.get(name) is None}
        with unguarded() if no_guard else nullcontext():
            return function(*arguments, **(given | defaults))

    parameters += [_NO_GUARD, _JSON] if function in _GUARDED else [_JSON]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
