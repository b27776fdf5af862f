"""The entry point: picks the subcommand, and turns bad input into a message and exit status 2."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import jax

from orp3d_jax._version import __version__
from orp3d_jax.cli import demo, generate, plan, solve, sweep
from orp3d_jax.errors import InputError

# A subcommand's module has a docstring, whose first line is its summary, `add_arguments` and `run`.
COMMANDS = [demo, generate, solve, sweep, plan]
BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="orp3d",
        description="Place relays in a wireless sensor network on 3D terrain: few relays against long life.",
        epilog="Start with `orp3d demo`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"orp3d-jax {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in COMMANDS:
        description = module.__doc__ or ""
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(arguments)
    if arguments is None:  # a program that calls `main` keeps its own settings
        _keep_compiled_programs()
        gc.freeze()  # tracing makes many objects, and each collection would walk all that was imported
        gc.set_threshold(50_000)
    try:
        args.run(args)
        sys.stdout.flush()
    except InputError as error:
        print(f"orp3d: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        print("orp3d: error: out of memory; lower --threads, --batch-size or --seeds.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("orp3d: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush fails too
        return PIPE_CLOSED
    return 0


def _keep_compiled_programs() -> None:
    """Turn on JAX's persistent cache, unless the user has chosen one or there is nowhere to keep it."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "orp3d-jax"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)  # whoever can write here can run code
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
