"""The experiments of Gopalakrishnan and Pinochet-Soto, section 5: CSV files and figures.

docs/paper.md describes the runs, and compares their results with the paper's.
"""

import argparse
from pathlib import Path

import experiments
import figures

names = list(experiments.plan(quick=False))
parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("runs", nargs="*", help=f"all by default: {', '.join(names)}")
parser.add_argument("--quick", action="store_true", help="fewer meshes, in under two minutes")
parser.add_argument("--meshes", type=int, help="solve each run on so many meshes")
parser.add_argument("--draw", action="store_true", help="only draw, from the files of earlier runs")
parser.add_argument("--output", type=Path, help="by default results/paper, or results/paper-quick")
args = parser.parse_args()
args.output = args.output or Path("results", "paper-quick" if args.quick else "paper")

plan = experiments.plan(args.quick)
if unknown := [name for name in args.runs if name not in plan]:
    parser.error(f"there is no run {unknown[0]!r}; choose from {', '.join(plan)}")
if args.meshes is not None and args.meshes < 1:
    parser.error("--meshes must be at least 1")
if args.draw and not any(args.output.glob("*.csv")):
    parser.error(f"{args.output} holds no runs to draw")

args.output.mkdir(parents=True, exist_ok=True)
for name in [] if args.draw else args.runs or plan:
    run = plan[name] if args.meshes is None else plan[name].lasting(args.meshes)
    experiments.perform(name, run, args.output)
figures.draw(args.output)
