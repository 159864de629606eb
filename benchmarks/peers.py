"""Time another code and hedin, one after the other, at matched settings.

python benchmarks/peers.py gpaw
python benchmarks/peers.py elk
python benchmarks/peers.py exciting BINARY [DIVISIONS]

On a mesh beyond 2³, exciting is stopped after Γ and two more q-points, and its time is scaled to all of them.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ase.io
from run import measure

from hedin import HARTREE_EV, KohnSham
from hedin.backends.threads import worker_count
from hedin.units import BOHR_ANGSTROM

HERE = Path(__file__).parent
TIMED_POINTS = 2

GPAW = """
import time
from ase.build import bulk
from gpaw import GPAW, PW, FermiDirac
from gpaw.mpi import world
from gpaw.response.g0w0 import G0W0

atoms = bulk("Si", a=5.4307)
mesh = {"size": (4, 4, 4), "gamma": True}
atoms.calc = GPAW(mode=PW(300), xc="PBE", kpts=mesh, occupations=FermiDirac(0.001), txt="ground.txt")
atoms.get_potential_energy()
atoms.calc.diagonalize_full_hamiltonian()
atoms.calc.write("Si.gpw", "all")
start = time.perf_counter()
energies = G0W0("Si.gpw", bands=(0, 8), ecut=200).calculate()["qp"][0]
if world.rank == 0:
    print("RESULT", time.perf_counter() - start, energies[:, 4].min() - energies[:, 3].max())
"""

EXCITING = """<input><title>Si</title>
<structure speciespath=".">
 <crystal scale="5.131268"><basevect>0 1 1</basevect><basevect>1 0 1</basevect><basevect>1 1 0</basevect></crystal>
 <species speciesfile="Si.xml" rmt="2.2"><atom coord="0 0 0"/><atom coord="0.25 0.25 0.25"/></species>
</structure>
<groundstate ngridk="8 8 8" rgkmax="8" xctype="GGA_PBE"/>
<gw taskname="g0w0" ngridq="{0} {0} {0}" nempty="1000" ibgw="1" nbgw="8" coreflag="all">
 <freqgrid nomeg="32"/><mixbasis lmaxmb="3" epsmb="1e-4" gmb="1.0"/>
</gw></input>
"""


def installed(name: str) -> Path:
    return Path(shutil.which(name) or sys.exit(f"{name} is not installed."))


def compare(name: str, theirs: float, ours: float) -> None:
    print(f"{name}: {theirs:.1f} s. hedin: {ours:.1f} s. The ratio is {theirs / ours:.1f}.")


def our_gw(file: str, **overrides: object) -> float:
    run = measure(HERE / file, overrides)
    print(f"hedin, from the structure: gap {run.result.g0w0.gap * HARTREE_EV:.3f} eV, {run.result.sizes}.", end=" ")
    print(f"zgemm: {run.rate / 1e9:.0f} GFlop/s.")
    return run.seconds


def gpaw(folder: Path) -> None:
    """Frozen-core PAW at 200 eV with all its bands, with one rank on each core. Only its G0W0 step is timed."""
    program = installed("gpaw")
    (folder / "gw.py").write_text(GPAW)
    command = [program.with_name("mpiexec"), "-n", str(worker_count()), program, "python", "gw.py"]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    output = subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, gap = map(float, output.split("RESULT")[1].split()[:2])
    compare(f"GPAW, with a gap of {gap:.3f} eV", seconds, our_gw("si.toml"))


def elk(folder: Path) -> None:
    """The ground state on 8³, with the same spheres and cut-offs."""
    program = installed("elk-lapw")
    for name, hardness in (("Si", 1.0), ("ZnS", 1.15)):
        atoms, radius = ase.io.read(HERE.parent / "examples" / f"{name}.cif"), 2.15
        kinds = atoms.symbols.indices()
        places = [" ".join(map(str, [*place, 0, 0, 0])) for place in atoms.get_scaled_positions()]
        blocks = {
            "tasks": [0],
            "xctype": [20],
            "avec": [" ".join(map(str, row)) for row in atoms.cell.array / BOHR_ANGSTROM],
            "sppath": [f"'{program.parent.parent}/share/elk-lapw/species/'"],
            "atoms": [len(kinds)]
            + [row for kind, own in kinds.items() for row in (f"'{kind}.in'", len(own), *(places[n] for n in own))],
            "ngridk": ["8 8 8"],
            "rmtall": [radius],
            "rgkmax": [7 * hardness],
            "lmaxo": [8],
            "lmaxapw": [9],
        }
        (folder / "elk.in").write_text("".join("\n".join(map(str, [key, *rows, "\n"])) for key, rows in blocks.items()))
        start = time.perf_counter()
        subprocess.run([program], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        theirs, start = time.perf_counter() - start, time.perf_counter()
        if "Convergence targets achieved" not in (folder / "INFO.OUT").read_text():
            sys.exit("Elk did not converge.")
        KohnSham(atoms, kmesh=(1, 1, 1), density_kmesh=(8, 8, 8), sphere_radius_angstrom=radius * BOHR_ANGSTROM)
        compare(f"Elk, {name}", theirs, time.perf_counter() - start)


def exciting(folder: Path, binary: str, divisions: str = "2") -> None:
    """The matched workload. Only its G0W0 step is timed. The binary must be in bin/, beside species/."""
    program, size, log = Path(binary).resolve(), int(divisions), folder / "GW_INFO.OUT"
    shutil.copy(program.parent.parent / "species" / "Si.xml", folder)
    (folder / "input.xml").write_text(EXCITING.format(size))
    moments: list[float] = []  # of the start of GW, and of each q
    with subprocess.Popen([program], cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and (size == 2 or len(moments) < TIMED_POINTS + 3):
            if log.exists() and 1 + log.read_text().count("q-point cycle") > len(moments):
                moments.append(time.perf_counter())
            time.sleep(0.2)
        process.terminate()
    seconds = time.perf_counter() - moments[0]
    if size > 2:  # Γ comes first, and is not typical
        seconds = moments[2] - moments[0] + (moments[-1] - moments[2]) * (size**3 - 1) / TIMED_POINTS
    print(*re.findall(r".*(?:Band ?Gap|basis).*\d.*", log.read_text(), re.IGNORECASE), sep="\n")
    compare("exciting", seconds, our_gw("si-matched.toml", kmesh=size))


if __name__ == "__main__":
    peers = {"gpaw": gpaw, "elk": elk, "exciting": exciting}
    if len(sys.argv) < 2 or sys.argv[1] not in peers:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        peers[sys.argv[1]](Path(scratch), *sys.argv[2:])
