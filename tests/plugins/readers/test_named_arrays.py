import io
import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import cavlock
from cavlock_plugins.readers import isolation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HZ = np.geomspace(1, 1e3, 12)
G = np.arange(1, 7).reshape(2, 3) / (1 + 1j * HZ[:, None, None] / 30)
H = G[:, 0, 0]


@pytest.fixture(autouse=True)
def in_this_process(request, monkeypatch):
    """Starting a process for every example would be slow."""
    if "isolated" not in request.node.name:
        for module in ("hdf5", "mat"):
            monkeypatch.setattr(f"cavlock_plugins.readers.{module}.isolated", lambda read, path: read(path))


def npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"run/sweep/{name}"] = array


def mat4(path, arrays):
    savemat(path, arrays, format="4", appendmat=False)


def mat5(path, arrays, compress=False):
    cell = np.array(["notes", arrays], object)
    savemat(path, {"run": {"sweeps": cell}}, appendmat=False, do_compression=compress)


def mat7(path, arrays):
    mat5(path, arrays, compress=True)


def mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("#refs#/a")
        for name, array in arrays.items():
            if isinstance(array, str):
                group[name] = np.array([[ord(letter)] for letter in array], "u2")
                group[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                stored = np.atleast_2d(array).T
                group[name] = compound(stored) if np.iscomplexobj(stored) else stored
        file["sweeps"] = np.array([[group.ref]], h5py.ref_dtype)
        file["sweeps"].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def compound(values):
    return np.rec.fromarrays([values.real, values.imag], names="real,imag")


WRITERS = [npz, hdf5, mat5, mat7, mat73]
AXES = [{"f": HZ}, {"freq_kHz": HZ / 1e3}, {"omega_rad_s": 2 * np.pi * HZ}, {"f": HZ, "w": 2 * np.pi * HZ}]
FORMS = [
    lambda g: {"H": g},
    lambda g: {"H_re": g.real, "H_im": g.imag},
    lambda g: {"realPart": g.real, "imagPart": g.imag},
    lambda g: {"mag": abs(g), "phase_rad": np.angle(g)},
    lambda g: {"gaindB": 20 * np.log10(abs(g)), "PhaseDeg": np.angle(g, deg=True)},
    lambda g: {"magnitude": 20 * np.log10(abs(g)), "phase": np.angle(g, deg=True)},
]


@pytest.mark.parametrize("write", WRITERS)
@given(st.sampled_from(AXES), st.sampled_from(FORMS), st.sampled_from([H, G, np.moveaxis(G, 0, 2)]))
def test_spellings_read_back(tmp_path, write, axis, form, stored):
    write(tmp_path / "any.name", axis | form(stored) | {"temperature": np.arange(12.0)})
    response = cavlock.read(tmp_path / "any.name")
    np.testing.assert_allclose(response.frequency_hz, HZ)
    np.testing.assert_allclose(response.values.squeeze(), H if stored is H else G)


@pytest.mark.parametrize("write", [npz, hdf5])
def test_compound_arrays(tmp_path, write):
    write(tmp_path / "file", {"freq": HZ, "tf": compound(G)})
    np.testing.assert_array_equal(cavlock.read(tmp_path / "file").values, G)


@pytest.mark.parametrize("write", [*WRITERS, mat4])
def test_a_stated_unit_names_and_coherence(tmp_path, write):
    arrays = {"Frequency": HZ, "FrequencyUnit": "rad/s", "H": H, "coh": HZ * 0 + 0.5, "averages": 4.0}
    write(tmp_path / "file", arrays | {"inputs": "piezo"})
    response = cavlock.read(tmp_path / "file")
    np.testing.assert_allclose(response.frequency_hz, HZ / 2 / np.pi)
    np.testing.assert_allclose(response.std.ravel(), abs(H) / 2)
    assert response.inputs == ("piezo",)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("arrays", "words", "options"),
    [
        ({"f": HZ, "a": 2 * H, "b": H}, "a, .*b.*--dataset", {"dataset": "b"}),
        ({"x": HZ, "H": H}, "--frequency-dataset", {"frequency_dataset": "x"}),
        ({"f1": HZ, "f2": 2 * HZ, "H": H}, "f1.*f2.*--frequency-dataset", {"frequency_dataset": "f1"}),
        ({"omega": HZ, "H": H}, "--frequency-unit", {"frequency_unit": "hz"}),
        ({"f": HZ, "mag": abs(H), "phase": np.angle(H)}, "--phase-unit", {"phase_unit": "rad"}),
        ({"f": HZ, "gain": abs(H), "phi_rad": np.angle(H)}, "--values", {"values": "magnitude-phase"}),
        ({"data": np.c_[HZ, H.real, H.imag]}, "--values", {"values": "real-imag"}),
    ],
)
def test_what_is_unclear_names_the_option_that_settles_it(tmp_path, write, arrays, words, options):
    write(tmp_path / "file", arrays)
    with pytest.raises(cavlock.CavlockError, match=words):
        cavlock.read(tmp_path / "file")
    response = cavlock.read(tmp_path / "file", **options)
    np.testing.assert_allclose([response.frequency_hz, response.values.ravel()], [HZ, H])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": np.array(["a"], object)}, "pickled"),
        ({"inputs": ["a", "b"]}, "1 inputs, but 2 names"),
        ({"response": H[1:]}, "as long as the frequencies"),
        ({"response": abs(H)}, "needs its phase"),
        ({"response": abs(H), "csd": H}, "spectrum"),
        ({"response": abs(H), "tf": np.outer(H, H)}, "frequency_axis"),
        ({"std": np.ones((12, 2, 1))}, "std has the shape"),
        ({"coherence": HZ}, "from 0 to 1"),
    ],
)
def test_a_bad_npz_names_the_cause(tmp_path, change, words):
    npz(tmp_path / "file", {"frequency_hz": HZ, "response": H} | change)
    with pytest.raises(cavlock.CavlockError, match=words):
        cavlock.read(tmp_path / "file")


@pytest.mark.parametrize("protocol", range(6))
@pytest.mark.parametrize("content", [{"f": HZ}, (HZ, H), [1.0, 2.0], H, (1.5,) * 9])
def test_pickles_are_refused(tmp_path, protocol, content):
    (tmp_path / "plant.csv").write_bytes(pickle.dumps(content, protocol))
    with pytest.raises(cavlock.CavlockError, match="pickled"):
        cavlock.read(tmp_path / "plant.csv")


def test_other_files_are_never_opened(tmp_path):
    hdf5(tmp_path / "other", {"H": H})
    H.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "file", "w") as file:
        file["f"], file["loop"] = HZ, file["/"]
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other"), "/run/sweep/H")
        file["soft"] = h5py.SoftLink("/linked")
        file.create_dataset("stored", H.shape, complex, external=[(str(tmp_path / "raw"), 0, H.nbytes)])
    with pytest.raises(cavlock.CavlockError, match="'stored' is stored in another file"):
        cavlock.read(tmp_path / "file")


def test_declared_sizes_are_refused(tmp_path):
    with h5py.File(tmp_path / "h5", "w") as file:
        file["f"] = HZ
        file.create_dataset("H", (12, 10**5, 10**5), complex, chunks=(1, 1, 9))
    with zipfile.ZipFile(tmp_path / "npz", "w") as archive:
        for name, kind in (("f", "<f8"), ("H", "<c16")):
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(
                header, {"descr": kind, "fortran_order": False, "shape": (10**11,)}
            )
            archive.writestr(f"{name}.npy", header.getvalue())
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    (tmp_path / "mat").write_bytes(
        b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    for name, words in {"h5": "declares", "npz": "declares", "mat": "not a whole MATLAB file"}.items():
        with pytest.raises(cavlock.CavlockError, match=words):
            cavlock.read(tmp_path / name)


@pytest.mark.parametrize("write", [*WRITERS, mat4])
@given(st.floats(0.01, 0.97), st.binary(max_size=40))
def test_a_cut_file_gives_a_clear_error(tmp_path, write, fraction, tail):
    write(tmp_path / "file", {"f": HZ, "H": np.tile(H, (20, 1)).T})
    content = (tmp_path / "file").read_bytes()
    (tmp_path / "file").write_bytes(content[: int(fraction * (len(content) - 60))] + tail)
    with pytest.raises(cavlock.CavlockError) as caught:
        cavlock.read(tmp_path / "file")
    assert "failed with" not in str(caught.value)


def test_an_isolated_read_returns_and_refuses(tmp_path):
    mat73(tmp_path / "file", {"f": HZ, "H": G})
    values = cavlock.read(tmp_path / "file").values
    np.testing.assert_array_equal(values, G)
    assert not values.flags.writeable
    with pytest.raises(cavlock.CavlockError, match="called 'K'"):
        cavlock.read(tmp_path / "file", dataset="K")


def test_an_isolated_read_survives_a_mat_file_with_an_unknown_type(tmp_path):
    savemat(tmp_path / "a.mat", {"f": HZ, "H": H})
    content = (tmp_path / "a.mat").read_bytes()
    tag = struct.pack("<II", 9, HZ.nbytes)
    (tmp_path / "a.mat").write_bytes(content.replace(tag, struct.pack("<II", 0xFFF, HZ.nbytes), 1))
    with pytest.raises(cavlock.CavlockError, match=r"[Ee]xport it again"):
        cavlock.read(tmp_path / "a.mat")


def test_an_isolated_read_survives_a_damaged_heap(tmp_path, monkeypatch):
    hdf5(tmp_path / "file", {"f": HZ, "H": H, "inputs": "piezo"})
    content = bytearray((tmp_path / "file").read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 16] = bytes(16)
    (tmp_path / "file").write_bytes(content)
    monkeypatch.setattr(isolation, "_SECONDS", 2)
    with pytest.raises(cavlock.CavlockError, match=r"[Ee]xport it again"):
        cavlock.read(tmp_path / "file")


def test_the_measured_cavity(public_data):
    path = public_data / "cavity" / "closed_loop.h5"
    with pytest.raises(cavlock.CavlockError, match=r"closed_loop_tf, controller_tf.*--dataset"):
        cavlock.read(path)
    assert len(cavlock.read(path, dataset="closed_loop_tf").frequency_hz) == 30000 - 3361
    with h5py.File(path) as file:
        background = file["background_correction"][1]
    np.testing.assert_array_equal(
        cavlock.read(path, dataset="background_correction").values.ravel(), background
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_logarithmic_frequency_is_understood_or_asked_about(tmp_path):
    path, values = tmp_path / "sweep.npz", 1 / (1 + 1j * HZ)
    np.savez(path, freq_log10_hz=np.log10(HZ), response=values)
    assert cavlock.read(path).frequency_hz == pytest.approx(HZ)
    np.savez(path, log_freq_hz=np.log(HZ), response=values)
    with pytest.raises(cavlock.CavlockError, match="frequency_scale=ln"):
        cavlock.read(path)
    assert cavlock.read(path, frequency_scale="ln").frequency_hz == pytest.approx(HZ)


@pytest.mark.parametrize("name", ["std", "mag_db_std"])
def test_a_std_beside_decibels_is_not_taken_for_a_linear_one(tmp_path, name):
    arrays = {"frequency_hz": HZ, "mag_db": 20 * np.log10(abs(H)), "phase_rad": np.angle(H)}
    npz(tmp_path / "sweep.npz", arrays | {name: np.full(len(HZ), 0.5)})
    with pytest.warns(UserWarning, match="may be in dB"):
        assert cavlock.read(tmp_path / "sweep.npz").std is None


def test_overruling_an_arrays_stated_unit_is_noted(tmp_path):
    npz(tmp_path / "sweep.npz", {"frequency_hz": HZ, "mag_db": abs(H), "phase_rad": np.angle(H)})
    with pytest.warns(UserWarning, match="though the file says db-phase"):
        response = cavlock.read(tmp_path / "sweep.npz", values="magnitude-phase")
    np.testing.assert_allclose(response.values.ravel(), H)
