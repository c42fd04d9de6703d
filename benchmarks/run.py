"""Print the measured tables of the docs, as Markdown."""

import argparse
import importlib
import os

PARTS = (
    "solver_speed",
    "many_links",
    "envs",
    "traffic",
    "options",
    "large_steps",
    "torchrl_rollout",
    "scaling",
    "optimality_gap",
    "general_solver",
    "reading",
    "default_solve",
)


def main() -> None:
    """Run the named parts, or all, on one core."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part; may be repeated")
    parts = parser.parse_args().only or PARTS
    for variable in ("EE_GYM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # before NumPy loads
    for name in parts:
        part = importlib.import_module(name)
        print(f"\n{part.__doc__}\n\n| {' | '.join(part.COLUMNS)} |\n{'|---' * len(part.COLUMNS)}|")
        for row in part.measure():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
