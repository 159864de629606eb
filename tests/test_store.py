"""The vertex's Zarr store."""

from copy import copy

import numpy as np
import pytest
import zarr

from hedin import Coulomb, Diagram, InputError, Propagator, Screened, Vertex

WHERE = (1 / 3, 0, 0), (0, 1 / 3, 2 / 3), range(4, 8), range(3, 20)


def without_vertices(source):
    crippled = copy(source)
    crippled.vertex = None
    return crippled


def chunks(path):
    return [file for file in path.rglob("*") if file.is_file() and file.name != "zarr.json"]


def test_a_second_evaluation_reads_the_store(carbide, tmp_path):
    def exchange(source):
        M = Vertex(source, store=tmp_path / "m.zarr")
        return Diagram(Propagator(source)(0, 1), Coulomb(M)(0, 1), vertex=M).evaluate(bands=range(3, 7)).static

    np.testing.assert_array_equal(exchange(carbide), exchange(without_vertices(carbide)))
    assert zarr.open_group(tmp_path / "m.zarr", mode="r").attrs["format"] == 1


def test_a_second_gw_evaluation_computes_no_vertex(carbide, tmp_path, monkeypatch):
    G, M = Propagator(carbide), Vertex(carbide, store=tmp_path)
    gw = Diagram(G(0, 1), Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M))(0, 1), vertex=M)
    first = gw.evaluate(bands=range(3, 11))([0.1j])
    monkeypatch.setattr(carbide, "vertex", None)
    np.testing.assert_allclose(gw.evaluate(k=[(0, 0, 0)], bands=range(7, 11))([0.1j]), first[:1, :, 4:], atol=1e-5)


def test_the_store_fills_lazily_and_gives_what_the_source_gives(carbide, tmp_path):
    M = Vertex(carbide, store=tmp_path, bands=range(5, 7))
    assert not chunks(tmp_path)
    k, q, core = carbide.mesh.index(WHERE[0]), carbide.mesh.index(WHERE[1]), carbide.core_states
    expected = np.moveaxis(
        carbide.vertex(np.array([k]), q, range(core + 4, core + 8), range(core + 3, core + 20))[0], -1, 0
    )
    for _ in range(2):
        np.testing.assert_allclose(M(*WHERE), expected, atol=1e-13)
        assert len(chunks(tmp_path)) == 2


def test_the_budget_holds_across_openings(carbide, tmp_path):
    expected = Vertex(carbide, budget=0)(*WHERE)
    budget = 2.5 * 16 * carbide.energies.shape[1] * len(expected)
    for _ in range(2):
        np.testing.assert_allclose(Vertex(carbide, store=tmp_path, budget=budget)(*WHERE), expected, atol=1e-13)
        assert len(chunks(tmp_path)) == 2


def test_damaged_chunks_are_recomputed(carbide, tmp_path):
    expected = Vertex(carbide, store=tmp_path)(*WHERE)
    flipped, cut, emptied, _ = chunks(tmp_path)
    flipped.write_bytes(b"\x01" * 99 + flipped.read_bytes()[99:])
    cut.write_bytes(cut.read_bytes()[:1000])
    emptied.write_bytes(b"")
    np.testing.assert_allclose(Vertex(carbide, store=tmp_path)(*WHERE), expected, atol=1e-13)
    np.testing.assert_allclose(Vertex(without_vertices(carbide), store=tmp_path)(*WHERE), expected, atol=1e-13)


def test_states_with_other_phases_do_not_get_the_stored_vertices(carbide, tmp_path):
    stored = Vertex(carbide, store=tmp_path)(*WHERE)
    other = copy(carbide)
    del other._states_hash
    other._states = [
        type(w)(**vars(w) | {"plane": 1j * w.plane, "spheres": [1j * s for s in w.spheres]}) for w in carbide._states
    ]
    Vertex(other, store=tmp_path)(*WHERE)
    assert len(chunks(tmp_path)) == 2 * stored.shape[1]


def test_foreign_folders_and_newer_formats_are_refused_untouched(carbide, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(InputError, match="store"):
            Vertex(carbide, store=path)
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]
    zarr.create_group(tmp_path / "new.zarr", attributes={"content": "hedin vertex", "format": 2})
    with pytest.raises(InputError, match="format 2"):
        Vertex(carbide, store=tmp_path / "new.zarr")
