"""Against PySCF's own many-body methods, on the same integrals."""

import numpy as np
import pytest
from models import blocks
from pyscf import gto, mp, scf
from pyscf.gw import gw_ac, rpa
from pyscf.pbc import gto as periodic
from pyscf.pbc import mp as periodic_mp
from pyscf.pbc import scf as periodic_scf

import hedin
from hedin import HARTREE_EV, CounterTerm, Diagram, InputError, from_pyscf

WATER = gto.M(atom="O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469", basis="def2-svp", verbose=0)


@pytest.fixture(scope="module")
def pbe():
    return WATER.RKS(xc="pbe").density_fit("def2-universal-jkfit").run(conv_tol=1e-11)


def assert_same_mp2(mean_field, theirs):
    G, M, _, _ = blocks(from_pyscf(mean_field))
    ours = hedin.mp2_energy(G, M)
    assert ours.direct == pytest.approx(2 * theirs.e_corr_os, abs=1e-8)
    assert ours.exchange == pytest.approx(theirs.e_corr_ss - theirs.e_corr_os, abs=1e-8)


def test_mp2_of_a_molecule():
    mean_field = scf.RHF(WATER).density_fit().run(conv_tol=1e-11)
    assert_same_mp2(mean_field, mp.MP2(mean_field).run())


def test_rpa_of_a_molecule(pbe):
    G, M, _, _ = blocks(from_pyscf(pbe))
    theirs = rpa.RPA(pbe)
    theirs.kernel(nw=100)
    assert hedin.rpa_energy(G, M) == pytest.approx(theirs.e_corr, abs=1e-6)


@pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")
def test_g0w0_of_a_molecule(pbe):
    theirs = gw_ac.GWAC(pbe)
    theirs.orbs, theirs.vhf_df = range(3, 7), True
    theirs.kernel()
    result = hedin.g0w0(from_pyscf(pbe), range(3, 7), solution="full")
    expected = theirs.mo_energy[3:7] - theirs.mo_energy[4]
    print(f"G0W0 levels within {np.abs(result.g0w0.energies[0] - expected).max() * HARTREE_EV:.1e} eV")
    np.testing.assert_allclose(result.g0w0.energies[0], expected, atol=0.005 / HARTREE_EV)


@pytest.fixture(scope="module")
def crystal():
    lattice = [[2.6, 0, 0], [0.3, 3.0, 0], [0, 0.2, 3.1]]
    cell = periodic.M(
        a=lattice, atom="He 0 0 0; H 1.2 1.0 1.3; H 1.5 1.6 1.6", basis="6-31g", verbose=0, precision=1e-7
    )
    return periodic_scf.KRHF(cell, cell.make_kpts([3, 1, 1])[[2, 0, 1]]).density_fit("weigend").run(conv_tol=1e-10)


def test_mp2_of_a_cell(crystal):
    assert_same_mp2(crystal, periodic_mp.KMP2(crystal).run())


def test_exchange_in_a_cell_is_the_hartree_fock_potential(crystal):
    G, M, v, _ = blocks(from_pyscf(crystal))
    exchange, potential = Diagram(G(0, 1), v(0, 1), vertex=M), Diagram(CounterTerm(M.source)(0), vertex=M)
    np.testing.assert_allclose(*(own.evaluate(matrix=True).static for own in (exchange, potential)), atol=1e-6)


def test_what_cannot_be_used_is_refused():
    for mean_field, message in [
        (WATER, "takes a PySCF mean field"),
        (scf.RHF(WATER), "not converged"),
        (scf.UHF(WATER).run(), "Spin-polarised"),
    ]:
        with pytest.raises(InputError, match=message):
            from_pyscf(mean_field)
