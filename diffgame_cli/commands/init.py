"""`diffgame init`: a spec for a model file, or an example from `specs/` or from its copy in a wheel."""

import sys
from pathlib import Path

from diffgame_cli.errors import InputError

_PACKAGE = Path(__file__).parent.parent


def run(name: str | None, target: str | None, list_only: bool, model: str | None, key: str | None) -> None:
    if model is not None and (name is not None or list_only):
        raise InputError("--from takes the place of an example. Give one or the other")
    if key is not None and model is None:
        raise InputError("--key picks a model in a file. Add --from FILE")
    if list_only:
        for example, path in examples().items():
            print(f"{example:20} {path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
    elif model is not None:
        write_for_model(Path(model), key, target)
    else:
        write_example(name or "pendulum", target)


def examples() -> dict[str, Path]:
    installed = _PACKAGE / "examples"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "specs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def write_example(name: str, target: str | None) -> None:
    from diffgame_cli.wording import quoted, suggestion

    known = examples()
    name = name.removesuffix(".yaml")
    if name not in known:
        hint = "For a model file, use --from." if Path(name).is_file() else suggestion(name, known)
        raise InputError(f"there is no example {quoted(name)}. {hint}")
    _write(_new_path(target, known[name].name), known[name].read_text("utf-8"))


def write_for_model(model: Path, key: str | None, target: str | None) -> None:
    from diffgame_cli.commands.starting_spec import starting_spec
    from diffgame_cli.wording import printable

    path = _new_path(target, f"{model.name.partition('.')[0] or 'model'}.yaml")
    spec = starting_spec(model, key, path.parent if path else Path())
    for warning in spec.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    _write(path, spec.text)


def _new_path(target: str | None, default: str) -> Path | None:
    """Return the path, or None for standard output. An existing file may be the user's, and is refused."""
    if target == "-":
        return None
    path = Path(target or default)
    path = path / default if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path} exists already. Remove it, or name another file with --output")
    return path


def _write(path: Path | None, text: str) -> None:
    from diffgame_cli.output.storage.files import write_files

    if path is None:
        sys.stdout.write(text)
        return
    write_files(path.parent, {path.name: text.encode()}, "Choose another place with --output")
    print(f"Wrote {path}. Next: diffgame solve {path}")
