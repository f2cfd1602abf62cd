"""The `sweep` command. Each command imports what it needs, so that --help answers at once."""

import logging
import os
import sys
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated

import typer

import sweep
from sweep.cli.groups import GroupedCommand
from sweep.cli.place import place

app = typer.Typer(
    help="Find the bus of a power grid at which a battery saves most.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
Overrides = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY=VALUE]...", help="Settings. Several values of a key are swept."),
]
ConfigDir = Annotated[
    Path | None,
    typer.Option("--config-dir", "-cd", help="A folder with your own grid/, scheme/, … files."),
]
RetryFailed = Annotated[
    bool, typer.Option("--retry-failed", help="Also run the trials that failed.")
]
ExtendOlder = Annotated[
    bool, typer.Option("--extend-older", help="Add to cells of an older results version.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A study folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Multirun = Annotated[bool, typer.Option("--multirun", "-m", hidden=True)]


def _version(asked: bool) -> None:
    if asked:
        print(f"battery-sweep {sweep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    overrides: Overrides = None,
    config_dir: ConfigDir = None,
    cfg: Annotated[
        bool, typer.Option("--cfg", "-c", help="Print the settings and run nothing.")
    ] = False,
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Time a few trials, and say what the rest needs.")
    ] = False,
    retry_failed: RetryFailed = False,
    extend_older: ExtendOlder = False,
    multirun: Multirun = False,
) -> None:
    """Run whatever a study still lacks, and print its summary.

    \b
    sweep run study=tables repetitions=10000
    sweep run grid=tree,cactus grid.n=15,55 scheme=case1,case2 output=outputs/trees
    sweep run grid=file grid.path=lines.csv 'methods=[exact,degree]'

    `sweep list` shows the names, and --cfg all the keys.
    """
    from sweep.cli import text
    from sweep.study.plan.plan import make_plan
    from sweep.study.schedule.run import execute
    from sweep.support.progress import progress

    # Hydra's --cfg takes one of these words.
    plan = make_plan([o for o in overrides or [] if not (cfg and o in ("job", "all"))], config_dir)
    if cfg:
        print(text.settings(plan), end="")
        return
    with progress("trials") as report:
        outcome = execute(plan, retry_failed, extend_older, report, estimate)
    if outcome.estimate:
        from sweep.cli.estimate import as_text

        print(as_text(plan, outcome.estimate, outcome.finished))
    elif plan.shard.count > 1:
        print(f"This shard is done. See `sweep status` of {plan.output} for the others.")
    else:
        from sweep.cli.summary import summary

        print(summary(plan))
    raise typer.Exit(1 if outcome.failed else 0)


@app.command()
def submit(
    overrides: Overrides = None,
    config_dir: ConfigDir = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script instead.")] = False,
    retry_failed: RetryFailed = False,
    extend_older: ExtendOlder = False,
    multirun: Multirun = False,
) -> None:
    """Run the same study as a Slurm job.

    \b
    sweep submit study=tables slurm.nodes=20 slurm.time=02:00:00   (20 shards)
    sweep submit study=tables slurm=ray slurm.nodes=4 slurm.cpus=32
    """
    from sweep.study.plan.plan import make_plan
    from sweep.study.schedule import submit as job

    plan = make_plan(overrides or [], config_dir)
    if dry_run:
        print(job.script_for(plan, retry_failed, extend_older), end="")
    else:
        print(f"Submitted batch job {job.submit(plan, retry_failed, extend_older)}")


@app.command()
def status(folder: Folder, as_json: Json = False) -> None:
    """Count a study's done, failed and missing trials."""
    import json

    from sweep.cli import text

    found = sweep.status(folder)
    print(json.dumps(found, indent=1) if as_json else text.status(found))


@app.command()
def report(folder: Folder) -> None:
    """Write a study's findings, figures and tables to DIR/report."""
    print(sweep.report(folder))


app.command(cls=GroupedCommand)(place)


@app.command("list")
def list_(config_dir: ConfigDir = None) -> None:
    """Name the grids, families, schemes, methods and studies."""
    from sweep.cli import text
    from sweep.study.plan.library import Library

    print(text.catalogue(Library(config_dir)))


def _refuse_settings_as_options(words: list[str]) -> None:
    from sweep.support.errors import InputError

    options = (
        "config-dir",
        "cfg",
        "retry-failed",
        "extend-older",
        "dry-run",
        "multirun",
        "help",
        "estimate",
    )
    for word, following in zip(words, [*words[1:], ""], strict=False):
        key, _, value = word[2:].partition("=")
        if words[0] in ("run", "submit") and word.startswith("--") and key not in options:
            if get_close_matches(key, options) or not (value or following):
                return  # a misspelt option, for which Typer has the advice
            raise InputError(
                f"Settings take no dashes. Write {key.replace('-', '_')}={value or following}."
            )


def main() -> None:
    from sweep.support.errors import InputError, SolverError
    from sweep.support.progress import Notes

    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    log = logging.getLogger("sweep")
    log.addHandler(Notes())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        _refuse_settings_as_options(sys.argv[1:])
        app(["--cfg" if word == "--cfg=job" else word for word in sys.argv[1:]], "sweep")
    except (InputError, SolverError) as error:
        log.error(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        log.error(f"Error: cannot use {error.filename or 'a file'}: {error.strerror or error}.")
        sys.exit(2)
    except SystemExit as end:
        if end.code == 130:  # a solver's thread may still be busy, and must not be waited for
            sys.stdout.flush()
            os._exit(130)
        raise
