"""What a release stored still opens, and is used. The files in tests/stored are never rewritten.

For a new format, `python tests/test_formats.py tests/stored/format-N` adds a folder.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from crystals import COARSE

import hedin
from hedin.dft import ground_state
from hedin.diagrams.evaluators.monte_carlo import chains
from hedin.diagrams.evaluators.pair_sum import PairSum

pytestmark = pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")


def gas():
    return hedin.ElectronGas(4.0, (2, 2, 2), precision="fast", rkmax=4, frequencies=12, real_frequency_step_ev=1)


def crystal_gw(folder):
    with hedin.checkpoints(folder / "checkpoints"):
        settings = COARSE | {"density_kmesh": (2, 2, 2), "potential_lmax": 2, "frequencies": 12}
        return hedin.gw0(hedin.KohnSham(bulk("Ne", "fcc", a=4.4), kmesh=(1, 1, 1), **settings), range(3, 5))


def vertices(folder, source):
    return hedin.Vertex(source, store=folder / "vertex.zarr", bands=range(1))(
        (0, 0, 0), (0.5, 0, 0), range(1), range(4)
    )


def sampled_energy(folder):
    system = hedin.FiniteSystem([-0.5, 0.4], [[[0.3, 0.2], [0.2, 0.1]]], mu=0.0, beta=5.0)
    G, M = hedin.Propagator(system), hedin.Vertex(system)
    v = hedin.Coulomb(M)
    exchange = hedin.Diagram(G(0, 1), G(1, 2), G(2, 3), G(3, 0), v(0, 2), v(1, 3), vertex=M)
    return float(exchange.energy(hedin.MonteCarlo(2e4, checkpoint=folder / "checkpoints")))


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").glob("format-*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "copy")


def assert_holds(new, old):
    """Every key of the old file, with its value."""
    if isinstance(old, dict):
        for name in old.keys() - {"format", "version"}:
            assert_holds(new[name], old[name])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == pytest.approx(old, abs=1e-9)


@pytest.mark.parametrize("name", ["result.json", "gas.json"])
def test_a_result_opens_whole(stored, name):
    assert_holds(json.loads(json.dumps(hedin.load(stored / name).to_json())), json.loads((stored / name).read_text()))


def test_checkpoints_spare_the_ground_state_and_the_sums(stored, monkeypatch):
    monkeypatch.setattr(ground_state, "_converged", None)
    monkeypatch.setattr(PairSum, "_add_momentum", None)
    np.testing.assert_allclose(crystal_gw(stored).gw0.energies, hedin.load(stored).gw0.energies, atol=1e-6)


def test_monte_carlo_finds_its_chains(stored, monkeypatch):
    """Their name is a hash of the integrand bit for bit, which depends on the processor."""
    (file,) = (stored / "checkpoints").glob("order*")
    monkeypatch.setattr(chains, "key", lambda *_: file.stem.split("-")[-1])
    monkeypatch.setattr(chains, "_start", None)
    assert sampled_energy(stored) == pytest.approx(float((stored / "energy.txt").read_text()), abs=1e-12)


def test_a_vertex_store_is_read(stored):
    expected, source = vertices(stored / "new", gas()), gas()
    source.vertex = None
    np.testing.assert_allclose(vertices(stored, source), expected, atol=1e-12)


def test_the_gas_finds_its_files_despite_another_processors_rounding(monkeypatch):
    here, cbrt = gas(), np.cbrt
    monkeypatch.setattr(np, "cbrt", lambda x: np.nextafter(cbrt(x), 9))
    there = gas()
    assert there.fermi_level != here.fermi_level
    assert (there.fingerprint(4), there.identity()) == (here.fingerprint(4), here.identity())


if __name__ == "__main__":
    (out := Path(sys.argv[1])).mkdir(parents=True)
    crystal_gw(out).save(out)
    hedin.g0w0(gas(), range(1), continuation="contour").save(out / "gas.json")
    vertices(out, gas())
    (out / "energy.txt").write_text(f"{sampled_energy(out)!r}\n")
