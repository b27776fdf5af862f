"""Run the paper's five experiments and write their report. The same command resumes after any stop."""

import argparse
import sys
from pathlib import Path

from experiments.instances import SIZES, TERRAINS, add_data_argument, paper_instances
from experiments.reproduce.report import write_report
from experiments.reproduce.study import EVOLUTIONARY, run_study
from orp3d_jax.errors import InputError, whole_number
from orp3d_jax.files.atomic import check_writable

_RUNS, _QUICK_RUNS = 10, 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments.reproduce", description=__doc__)
    add_data_argument(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("out/reproduction"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--quick", action="store_true", help=f"five small instances and {_QUICK_RUNS} runs")
    parser.add_argument(
        "--runs", type=int, metavar="N", help=f"of each evolutionary algorithm; default: {_RUNS}"
    )
    parser.add_argument("--swap-runs", type=int, default=1, metavar="N", help="default: 1; 0 leaves it out")
    parser.add_argument("--fcls-runs", type=int, default=1, metavar="N", help="default: 1; 0 leaves it out")
    parser.add_argument("--no-exact", action="store_true", help="rely on the data folder's exact_fronts.csv")
    return parser


def _runs(args: argparse.Namespace) -> dict[str, int]:
    usual = _QUICK_RUNS if args.quick else _RUNS
    runs = dict.fromkeys(
        EVOLUTIONARY, whole_number("--runs", usual if args.runs is None else args.runs, least=1)
    )
    return runs | {
        "swap": whole_number("--swap-runs", args.swap_runs, least=0),
        "fcls": whole_number("--fcls-runs", args.fcls_runs, least=0),
        "exact": 0 if args.no_exact else 1,
    }


def main(arguments: list[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    try:
        runs = _runs(args)
        check_writable(args.out / "report.md")
        sizes, terrains = (SIZES[:1], 1) if args.quick else (SIZES, TERRAINS)
        instances = paper_instances(args.data, sizes=sizes, terrains=terrains)
        if args.no_exact and (unsolved := [each.name for each in instances if each.recorded_front is None]):
            raise InputError(f"--no-exact: no exact_fronts.csv lists {unsolved[0]}; leave the option out.")
        groups = run_study(instances, runs, args.out / ("quick-sweeps" if args.quick else "sweeps"))
        print(write_report(groups, runs, args.data, args.out))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. The same command resumes.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
