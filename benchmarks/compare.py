"""Our time to "converged" against each peer's to the true error, in turn on one core.

    python benchmarks/compare.py --ngsolve /path/to/python --picture speed.png

NGSolve needs an environment of its own: see peers/README.md.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

HERE = Path(__file__).parent
FICHERA = "fichera --error 2e-4"

# The case, our arguments, the peer, its command, and the ratio of times that is aimed at.
ROWS = [
    ("GWW", "gww", "tuned NGSolve", "ngsolve_galerkin.py gww", 1.5),
    ("Bragg", "bragg", "adaptive NGSolve", "ngsolve_galerkin.py bragg --kh 6", 5),
    ("Fichera", FICHERA, "NGSolve with LOBPCG", f"ngsolve_galerkin.py {FICHERA}", 1),
    ("Bragg, fibers", "fibre", "NGSolve, tuned mesh", "ngsolve_galerkin.py bragg", 2),
    ("GWW", "gww", "DOLFINx and SLEPc", "dolfinx_galerkin.py gww", 4),
    ("Fichera", FICHERA, "DOLFINx and SLEPc", f"dolfinx_galerkin.py {FICHERA}", 2),
    ("GWW, DPG", "gww --method dpg", "the paper's algorithm", "ngsolve_paper.py gww", 20),
    (
        "Bragg, DPG",
        "bragg --method dpg --solver cholmod",
        "the paper's algorithm, first mesh",
        "ngsolve_paper.py bragg",
        1,
    ),
]


def launch(python, script, arguments, **variables):
    """Run a script on one core. Returns its last line, as JSON, and its log."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
    done = subprocess.run(
        [python, str(script), *arguments],
        env=environment,
        capture_output=True,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, {min(os.sched_getaffinity(0))}),
    )
    if done.returncode:
        sys.exit(f"{script} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1]), done.stderr


def ours(arguments, forms):
    return launch(sys.executable, HERE / "ours.py", arguments.split(), EIGCLUSTER_CACHE=forms)[0]


@cache
def cold(arguments, scratch):
    """The run that fills an empty form cache, and that cache."""
    forms = tempfile.mkdtemp(dir=scratch)
    return ours(arguments, forms), forms


def peer(command, ngsolve):
    script, *arguments = command.split()
    python = ngsolve if script.startswith("ngsolve") else sys.executable
    record, log = launch(python, HERE / "peers" / script, arguments)
    steps = re.findall(r"dofs +([\d.]+) s .* error (\S+)", log)
    return record | {"meshes": [{"seconds": float(s), "error": float(e)} for s, e in steps]}


def measure(row, ngsolve, repeats, scratch):
    """Pairs of runs, ours and then the peer's. A peer that takes over 15 s runs once."""
    first, forms = cold(row[1], scratch)
    if row[3].startswith("dolfinx"):
        peer(row[3] + " --max-seconds 0", ngsolve)  # fills its form cache
    pairs = []
    while len(pairs) < repeats and not (pairs and pairs[0][1]["seconds"] > 15):
        pairs.append((ours(row[1], forms), peer(row[3], ngsolve)))
    return {"row": row, "cold": first, "pairs": pairs}


def table_line(measured):
    (case, _, name, _, target), pairs = measured["row"], measured["pairs"]
    ours, peer = pairs[0]
    cells = [
        case,
        name,
        f"{median(a['seconds_converged'] for a, _ in pairs):.2f}",
        f"{median(b['seconds'] for _, b in pairs):.2f}",
        f"{median(b['seconds'] / a['seconds_converged'] for a, b in pairs):.1f}",
        target,
        f"{measured['cold']['seconds_converged']:.1f}",
        ours["peak_mb_converged"],
        peer["peak_mb"],
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def draw(rows, path):
    """Error against time, one panel for each problem."""
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    for axes, problem in zip(figure.subplots(1, 3), ("GWW", "Bragg", "Fichera"), strict=True):
        curves = {}
        for measured in (m for m in rows if m["row"][0].startswith(problem)):
            label = measured["row"][0].replace(problem, "eigcluster")
            curves[label, "o-"], curves[measured["row"][2], "s--"] = measured["pairs"][0]
        for (label, style), run in sorted(curves.items(), key=lambda curve: curve[0][1]):
            points = [(m["seconds"], m["error"]) for m in run["meshes"] if m["error"]]
            axes.loglog(*zip(*points, strict=True), style, label=label, markersize=4)
        axes.set(title=problem, xlabel="seconds on one core", ylabel="true error")
        axes.grid(alpha=0.3)
        axes.tick_params(which="minor", labelbottom=False)
        if curves:
            axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ngsolve", required=True, help="the Python that has NGSolve")
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(ROWS)), help="from 0")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--picture", help="where to draw error against time")
    parser.add_argument("--json", help="where to write every run's record")
    args = parser.parse_args()
    print("| case | peer | converged, s | peer, s | ratio | aim | cold, s | ours, MB | peer, MB |")
    print("|---" * 9 + "|")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for number in args.rows:
            rows.append(measure(ROWS[number], args.ngsolve, args.repeats, scratch))
            print(table_line(rows[-1]), flush=True)
            if args.json:
                Path(args.json).write_text(json.dumps(rows))
    if args.picture:
        draw(rows, args.picture)


if __name__ == "__main__":
    main()
