"""WIEN2k's cases against its own numbers, and what happens when they are damaged."""

import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shared import CASES, STRUCTURES, copy_of, gap_states, needs_shared
from typer.testing import CliRunner

from hedin import HARTREE_EV, InputError, from_wien2k
from hedin.cli.main import app
from hedin.precision import Precision
from hedin.sources import wien2k
from hedin.wien2k import basis, vectors
from hedin.wien2k.case import Case
from hedin.wien2k.gap_input import read_gap_input
from hedin.wien2k.inputs import with_used_energies
from hedin.wien2k.struct import read_struct

pytestmark = needs_shared
PLAIN = {"kmesh": (1, 1, 1), "density_kmesh": (1, 1, 1), "high_energy_orbitals": 0}


def own_levels(case):
    """(k, levels in Hartree) from the case's energy file."""
    struct = read_struct(next((CASES / case).glob("*.struct")))
    lines = next((CASES / case).glob("*.energy")).read_text().splitlines()[2 * len(struct.sites) :]
    while lines:
        count, k = int(lines[0][73:79]), np.array([float(lines[0][n : n + 19]) for n in (0, 19, 38)])
        yield struct.primitive(k), np.array([float(line.split()[1]) / 2 for line in lines[1 : count + 1]])
        lines = lines[count + 1 :]


def largest_error(source, case):
    """In eV, over the filled and four empty bands at the second and the last k."""
    count, points = int(source.filled_states) - source.core_states + 4, list(own_levels(case))
    errors = [
        (source.energies_at(k) + source.fermi_level)[:count] - levels[:count] for k, levels in (points[1], points[-1])
    ]
    return np.abs(errors).max() * HARTREE_EV


@pytest.mark.parametrize("case", ["Si", "Si_w23", "CuAlO2", "FeSi", "TiC"])
def test_the_potential_gives_the_cases_own_levels(case):
    error = largest_error(from_wien2k(CASES / case, **PLAIN), case)
    print(f"{case}: {1e3 * error:.1f} meV")
    assert error < 0.001


def test_the_five_plain_files_are_enough(tmp_path):
    for file in copy_of("CuAlO2", tmp_path).iterdir():
        if file.suffix not in (".struct", ".vsp", ".vns", ".clmsum", ".in0", ".in1", ".inc"):
            file.unlink()
    source = from_wien2k(tmp_path / "CuAlO2", **PLAIN)
    assert largest_error(source, "CuAlO2") < 0.005
    assert "computed in PBE" in " ".join(source.notes)
    shutil.copyfile(CASES / "CuAlO2/CuAlO2.r2v", tmp_path / "CuAlO2/CuAlO2.r2v")
    states, other = range(source.core_states, 36), from_wien2k(tmp_path / "CuAlO2", **PLAIN)
    computed, read = (own.counter_term(0, states).diagonal() * HARTREE_EV for own in (source, other))
    np.testing.assert_allclose(computed, read, atol=0.03)
    theirs = gap_states(CASES / "CuAlO2/gap2/CuAlO2.eqpeV_GW")[0, 0, 0]
    np.testing.assert_allclose(read[6:], [theirs[band]["Vxc"] for band in range(6, len(read))], atol=0.05)


@pytest.mark.parametrize("case", ["diamond_gap", "TiC"])
def test_vectors_are_orthonormal_in_our_basis(case):
    files = Case.in_folder(CASES / case)
    reader = wien2k._Reader(files)
    heads, points = vectors.read_vector(files.file("vector"), reader._struct)
    reader._settings = with_used_energies(reader._settings, heads)
    reader._lay_out([[]] * len(heads), [reader._spherical])
    potentials = reader._spherical_potentials(reader._fields.potential(reader._spherical, None))
    channels = [reader._channels(site) for site in range(len(heads))]
    bases = [
        basis.radial_basis(*parts, 0.0, core=[[]] * 11)
        for parts in zip(reader._species, potentials, channels, strict=True)
    ]
    expander = vectors.Expander(reader._struct, reader._tins, bases, channels, reader._cutoff)
    error = max(np.abs(waves.overlap(waves) - np.eye(len(waves))).max() for waves in map(expander, points))
    print(f"{case}: {error:.1e}")
    assert error < 1e-4


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, ["run", *map(str, words)], catch_exceptions=False)


def test_a_gap_set_runs_through_gw_as_it_is(run, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := copy_of("diamond_gap", tmp_path))
    before = sorted(folder.iterdir())
    outcome = run(".", "--set", "gap_input=gw.inp", "--precision", "fast")
    assert sorted(folder.iterdir()) == before
    assert "by the vector route" in outcome.stdout
    assert "no meaning here: Task" in outcome.stdout
    result = json.loads((tmp_path / "diamond_gap.hedin/result.json").read_text())
    assert (result["settings"]["kmesh"], result["settings"]["product_lmax"]) == ([2, 2, 2], 6)
    _, levels = next(own_levels("diamond_gap"))
    np.testing.assert_allclose(
        result["kohn_sham"]["energies_ev"][0], (levels - levels[3])[result["bands"]] * HARTREE_EV, atol=1e-6
    )
    assert (
        1.2 < result["g0w0"]["energies_ev"][0][4] - result["kohn_sham"]["energies_ev"][0][4] < 2.4
    )  # 1.8 eV in the literature

    table = tmp_path / "diamond_gap.hedin/001_gw_diamond.eqpeV_GW"
    ours, theirs = (path.read_text().splitlines() for path in (table, CASES / "CuAlO2/gap2/CuAlO2.eqpeV_GW"))
    assert [len(line) for line in ours[:13]] == [len(line) for line in theirs[:13]]
    assert ours[10:12] == theirs[10:12]
    row = gap_states(table)[0, 0, 0][4]
    assert row["E_GW"] == pytest.approx(result["g0w0"]["energies_ev"][0][4], abs=1e-3)
    assert row["DE_GW"] == pytest.approx(row["Znk"] * (row["Sx"] + row["Sc"] - row["Vxc"]), abs=3e-3)


def test_gap_inputs_are_mapped():
    for file in (STRUCTURES / "gw_inp").iterdir():
        gap = read_gap_input(file)
        assert gap.settings["kmesh"] == [6 if "k6" in file.name else 2] * 3
        assert (gap.settings["product_cutoff"], gap.settings["window_ev"]) == (0.75, [-27.211, 27.211])
        assert gap.settings["product_energy_cutoff_ev"] == pytest.approx(20 * HARTREE_EV, abs=1e-3)
        assert "%FreqGrid" in gap.note.split("no meaning")[1]


def replaced(name, old, new):
    def change(folder):
        text = (folder / name).read_bytes()
        assert old in text
        (folder / name).write_bytes(text.replace(old, new))

    return change


def cut(name, size):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:size])


def taken_from(other, name):
    return lambda folder: shutil.copyfile(CASES / other, folder / name)


VECTOR, NOTHING = "001_gw_diamond.vector", lambda folder: None


def without_gamma(folder):
    data = (folder / VECTOR).read_bytes()
    (folder / VECTOR).write_bytes(data[:220] + np.float64(0.25).tobytes() + data[228:])


@pytest.mark.parametrize(
    ("case", "damage", "words", "message"),
    [
        ("LaCoO3_sp", NOTHING, [], "spin polarisation"),
        ("Ce_so", NOTHING, [], "spin-orbit coupling ('Ce_so/Ce.scf', line"),
        ("Si", lambda folder: (folder / "Si.inorb").write_text("1 1 0"), [], "+U"),
        ("Si", replaced("Si.scf", b"0.0002012", b"0.2012000"), [], "the case is not converged"),
        ("Si", cut("Si.vns", 50_000), [], "Si.vns', line 646: the line is too short"),
        ("Si", cut("Si.struct", 400), [], "Si.struct', line 6: the file ends"),
        ("Si", cut("Si.inc", 0), [], "the potential route lacks Si.inc"),
        ("Si", replaced("Si.struct", b"NPT=  781", b"NPT=  381"), [], "more than the 381 radial points"),
        ("Si", replaced("Si.struct", b"RMT= 2.21", b"RMT= 2.41"), [], "spheres of atoms 1 and 2 overlap"),
        ("Si", replaced("Si.struct", b"-1 0 0 0.75", b"-1 0 0 0.35"), [], "operation 2 does not map"),
        ("Si", taken_from("diamond_gap/001_gw_diamond.vsp", "Si.vsp"), [], "nuclear charge of 6, and not 14"),
        ("Si", taken_from("TiC/TiC.vns", "Si.vns"), [], "after the 1 inequivalent atoms"),
        ("Si", taken_from("TiC/TiC.in1", "Si.in1"), [], "expected K-VECTORS"),
        ("Si", replaced("Si.inc", b"2,-2,4", b"2,-2,3"), [], "Core holes"),
        ("Si", NOTHING, ["--xc", "LDA"], "The WIEN2k case is in PBE"),
        ("Si", NOTHING, ["--out", "Si/out"], "never writes"),
        ("Si_w23", replaced("prec3.in0", b"TOT  XC_PBE", b"TOT  XC_WC"), [], "R2V"),
        ("diamond_gap", cut(VECTOR, 60_000), [], "truncated"),
        ("diamond_gap", without_gamma, [], "lacks Γ"),
        ("diamond_gap", NOTHING, ["--kmesh", 4, 4, 4], "has no states at k"),
        ("diamond_gap", replaced("001_gw_diamond.struct", b"1.4000", b"1.3000"), [], "not orthonormal"),
        (
            "diamond_gap",
            replaced("gw.inp", b"nspin = 1", b"nspin = 2"),
            ["--set", "gap_input=diamond_gap/gw.inp"],
            "spin",
        ),
        ("CuAlO2/gap2", NOTHING, [], "the vector route lacks CuAlO2.vector; the potential route lacks CuAlO2.vns"),
    ],
)
def test_a_case_that_cannot_be_used_is_refused(run, tmp_path, case, damage, words, message):
    damage(copy_of(case, tmp_path))
    outcome = run(case, *words)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert not list(Path().glob("*.hedin"))


def test_a_vector_with_too_few_bands_is_refused(monkeypatch):
    monkeypatch.setattr(wien2k, "FEWEST_BANDS", 100.0)
    with pytest.raises(InputError, match="too few bands"):
        from_wien2k(CASES / "diamond_gap")


DAMAGE = st.tuples(
    st.floats(0, 1),
    st.sampled_from([0, 1, 3, 80, 10**7]),
    st.sampled_from([b"", b"9", b"-", b"x", b"\n", b"\xff\0", b"NaN", b"E+300", b"      "]),
)


def damaged(data, damage):
    """Most of what is parsed lies near the start."""
    place, length, filling = damage
    start = int(place**3 * len(data))
    return data[:start] + filling + data[start + length :]


FILES = [f"TiC/TiC.{suffix}" for suffix in ("struct", "in0", "in1", "inc", "vsp", "vns", "clmsum", "energy", "scf")]
FILES += [f"diamond_gap/001_gw_diamond.{suffix}" for suffix in ("vector", "core", "vxc")] + ["diamond_gap/gw.inp"]


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_result_or_a_clear_error(name, tmp_path):
    folder = copy_of(Path(name).parent, tmp_path)

    @settings(max_examples=12)
    @given(DAMAGE)
    def check(damage):
        (tmp_path / name).write_bytes(damaged((CASES / name).read_bytes(), damage))
        with contextlib.suppress(InputError):
            if name.endswith("gw.inp"):
                Precision(
                    **{k: v for k, v in read_gap_input(tmp_path / name).settings.items() if k in Precision.model_fields}
                )
                return
            assert np.isfinite(from_wien2k(folder, **PLAIN).fermi_level)

    check()
