import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from helpers import normal
from PIL import Image
from scipy import sparse
from scipy.io import savemat

from phaselab import InputError
from phaselab.files.arrays import Source, read_array
from phaselab.files.atomic import replacing
from phaselab.files.output import write_array
from phaselab.files.reading import Reading
from phaselab.files.table import read_table

pytestmark = pytest.mark.usefixtures("here")
A = normal(np.random.default_rng(0), 5, 3)


def read(text, role="A", decimal=None, **reading):
    return read_array(Source.parse(text), role, Reading(decimal, **reading)).values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n2\n3e-1", [[1.5], [2], [0.3]]),
        ("1.5, 2, 3,\r\n", [[1.5, 2, 3]]),
        ("Run 3, Tuesday\n\nleft,right\n1.5,2\n,\n3,4\n", [[1.5, 2], [3, 4]]),
        ("sep=;\nMeßwert;b\n1,5;2\n1.003,25;4e-1\n", [[1.5, 2], [1003.25, 0.4]]),
        ("b\n1,5\n0,03\n", [[1.5], [0.03]]),
        ('"1,5"\n"2,25"\n', [[1.5], [2.25]]),
        ("left,right\n1,5\n2,25\n", [[1, 5], [2, 25]]),
        ("# note\n  1.5   -2\n  1D1  \u22124\n", [[1.5, -2], [10, -4]]),
        ("1,5\t2,5\n3\t4\n", [[1.5, 2.5], [3, 4]]),
        ("1+2i,3-4.5e1i\n2i,1 - 2i\n", [[1 + 2j, 3 - 45j], [2j, 1 - 2j]]),
        (" (1+2j)  (3-4j)\n (0+1j) (1+0j)\n", [[1 + 2j, 3 - 4j], [1j, 1]]),
        ("1,5+2,5i;3\n", [[1.5 + 2.5j, 3]]),
        ("real,imag\n1.0,2\n3,4\n", [[1 + 2j], [3 + 4j]]),
        (",b\n0,1.5\n1,2\n2,7\n3,4\n", [[1.5], [2], [7], [4]]),
        ("b,remark\n1.5,dim\n2,\n3.5,fine\n", [[1.5], [2], [3.5]]),
        ("pixel,b\np1,1.5\np2,2\n", [[1.5], [2]]),
        ("b,pixel\n1.5,1\n2,2\n7,3\n4,4\n", [[1.5], [2], [7], [4]]),
        ("reference,image\n1.5,2\n3,4\n", [[1.5, 2], [3, 4]]),
        ("Re(x),Im(x)\n1.5,2\n", [[1.5 + 2j]]),
        ("at,b\n12:30:01,1.5\n12:30:02,2\n", [[1.5], [2]]),
        ('1.5,(2.5)\n"(1,000.5)",3\n', [[1.5, -2.5], [-1000.5, 3]]),
        ("[1.5, -2],\n[3, 4],\n", [[1.5, -2], [3, 4]]),
        ("[[1,2],[3,4]]", [[1, 2], [3, 4]]),
        ("[1.5 -2]\n[3 4]\n", [[1.5, -2], [3, 4]]),
        ("[[ 1.5 -2.\n   7.  ]\n [ 3.  4.\n   8.  ]]", [[1.5, -2, 7], [3, 4, 8]]),
        ("[[1. +2.j  3.5-1.j ]\n [0. +0.5j 1. -1.j ]]", [[1 + 2j, 3.5 - 1j], [0.5j, 1 - 1j]]),
        ("array([[1.5, 2.],\n       [3., 4.]], dtype=float32)", [[1.5, 2], [3, 4]]),
        ("[np.float64(1.5), np.float64(2.0),\n np.float64(3.0)]", [[1.5, 2, 3]]),
        ("[[(1+2j), 3j]]", [[1 + 2j, 3j]]),
        ("(1.5, 2)\n(3, 4)\n", [[1.5, 2], [3, 4]]),
        ("% gain\nA = [1.5 -2; % first\n 3 ...\n 4];\n", [[1.5, -2], [3, 4]]),
        ("A = [1.5 -2\n3 4]", [[1.5, -2], [3, 4]]),
        ("{{1.5, 2}, {3, 4}}", [[1.5, 2], [3, 4]]),
        ("b [counts]\n1.5\n2\n", [[1.5], [2]]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_as_it_comes(text, expected, encoding):
    Path("t.csv").write_bytes(text.encode(encoding))
    assert read("t.csv").tolist() == expected


@pytest.mark.parametrize(
    ("text", "comma", "point"),
    [
        ("1,5\n2,25\n", [[1.5], [2.25]], [[1, 5], [2, 25]]),
        ("1,234;5\n", [[1.234, 5]], [[1234, 5]]),
        ("1.234;5\n", [[1234, 5]], [[1.234, 5]]),
    ],
)
def test_ambiguous_numbers_are_not_guessed(text, comma, point):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=r"t.csv:\d: .*two ways.*--decimal"):
        read("t.csv")
    assert read("t.csv", decimal="comma").tolist() == comma
    assert read("t.csv", decimal="point").tolist() == point


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of numbers"),
        ("1.0,2\n3.0\n", "t.csv:2: this row has 1 cells"),
        ("1.0\nn/a\n2.0\n", "t.csv:2: 'n/a' is not a finite number"),
        ("b\nn/a\n2.0\n", "t.csv:2: this row is neither"),
        ("a,b\n1.0,#DIV/0!\n2.0,3\n", "t.csv:2: this row is neither"),
        ("1.0\nNaN\n", "t.csv:2: 'NaN'"),
        ("1.0,2,3\n1.0,,3\n", "t.csv:2: ''"),
        ("1.0,$2.50\n3.0,$4.50\n", r"t.csv:1: '\$2.50' is not"),
        ("1.0,2.5 mW\n3.0,4 mW\n", "t.csv:1: '2.5 mW' is not"),
        ("[[1 2 ... 4]\n [5 6 ... 8]]", "were not printed"),
        ("[[1, 2], [3, 4", "outside the rows in brackets"),
        ("(1.5)\n(2.5)\n", "parentheses"),
    ],
)
def test_bad_text_is_named(text, message):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read("t.csv")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",0,1\n0,1.5,2\n1,,3\n2,4,5\n3,6,7\n", [[1.5, 2], [0, 3], [4, 5], [6, 7]]),
        ("b\n#N/A\n2\n\n4\n", [[0], [2], [0], [4]]),
        ("b\n\n1\n\n2.5\n\n7\n\n4\n", [[1], [2.5], [7], [4]]),
        ('1.5\n2\nnan\n""\n', [[1.5], [2], [0], [0]]),
        ("u,v\n1.5,\n,\n,2\n#DIV/0!,3\n", [[1.5, 0], [0, 0], [0, 2], [0, 3]]),
        ("1.5\t\n2\t3\n\t4\n5\t\n", [[1.5, 0], [2, 3], [0, 4], [5, 0]]),
    ],
)
def test_gaps_in_b_keep_their_places(text, expected):
    Path("t.csv").write_text(text)
    values = read("t.csv", gaps=True, rows=4)
    assert np.array_equal(values, np.where(expected, expected, np.nan), equal_nan=True)


def test_images():
    counts = np.arange(60, dtype=np.uint16).reshape(3, 4, 5) * 1000
    tifffile.imwrite("planes.tif", counts, photometric="rgb", planarconfig="separate")
    for frame in counts:
        tifffile.imwrite("pages.tif", frame, append=True)
    first, *others = map(Image.fromarray, counts)
    first.save("lzw.tif", save_all=True, append_images=others, compression="tiff_lzw")
    for name in "planes.tif", "pages.tif", "lzw.tif":
        assert np.array_equal(read(name), counts)
    first.save("deep.png")
    assert np.array_equal(read("deep.png"), counts[0])
    Image.new("RGB", (2, 1), (9, 9, 9)).save("grey.png")
    assert read("grey.png").tolist() == [[9, 9]]
    Image.new("RGB", (2, 1), (9, 0, 9)).save("colour.png")
    with pytest.raises(InputError, match="in colour"):
        read("colour.png")
    Path("cut.tif").write_bytes(Path("pages.tif").read_bytes()[:-150])
    with pytest.raises(InputError, match="damaged or cut short"):
        read("cut.tif")


def test_matlab_structs_and_cells():
    cell = np.empty(2, object)
    cell[:] = [A, {"deep": 2 * A}]
    savemat("d.mat", {"data": {"A": A, "name": "bench", "frames": cell}})
    with h5py.File("e.mat", "w", userblock_size=512) as file:
        file["data/A"], file["#refs#/a"], file["#refs#/b/deep"] = A.T, A.T, 2 * A.T
        file["data/frames"] = np.array(
            [[file["#refs#/a"].ref, file["#refs#/b"].ref]], h5py.ref_dtype
        )
        file["data/frames"].attrs["MATLAB_class"] = np.bytes_("cell")
    with Path("e.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name in "d.mat", "e.mat":
        for variable in "", ":data", ":data.A", ":data.frames{1}":
            assert np.array_equal(read(name + variable), A)
        assert np.array_equal(read(name + ":data.frames{2}.deep"), 2 * A)


def test_matlab_5_and_numpy():
    counts = np.array([[60000, 3]], np.uint16)
    variables = {"A": A, "S": sparse.csc_array(A), "counts": counts, "note": "hello"}
    savemat("d.mat", variables, do_compression=True)
    sparse.save_npz("s.npz", sparse.csr_array(A))
    np.savez("d.npz", a=A.astype(np.complex64), other=counts)
    for name in "d.mat", "d.mat:S", "s.npz":
        assert np.array_equal(read(name), A)
    assert (read("d.mat:counts") ** 2).tolist() == [[3.6e9, 9]]
    assert read_array(Source.parse("d.npz"), "A").precision == np.finfo(np.float32).eps
    with pytest.raises(InputError, match=r"no variable 'b'; it holds A \(5 x 3\), S .*d.mat:NAME"):
        read("d.mat", "b")
    with pytest.raises(InputError, match="holds text"):
        read("d.mat:note")


def test_matlab_73():
    def records(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag")

    S = sparse.csc_array(A)
    with h5py.File("d.mat", "w", userblock_size=512) as file:
        file["A"] = records(A.T)
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
        file["S/data"], file["S/ir"] = records(S.data), S.indices.astype("u8")
        file["S/jc"] = S.indptr.astype("u8")
        file["S"].attrs["MATLAB_sparse"] = np.uint64(5)
        file.create_dataset("huge", (10**6, 10**6), float, chunks=(10, 10))
    with Path("d.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(read("d.mat"), A)
    assert np.array_equal(read("d.mat:S"), A)
    with pytest.raises(InputError, match="over the limit"):
        read("d.mat:huge")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", A=np.array([Trap()]))
    Path("b.npy").write_bytes(pickle.dumps(Trap()))
    for name in "a.npy", "a.npz", "b.npy":
        with pytest.raises(InputError, match="never loaded"):
            read(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", ["x.npy", "x.mat", "x.csv", "x.h5", "x.tif"])
def test_what_is_written_reads_back_exactly(name):
    for x in A, A[:, 0], A.real:
        write_array(Path(name), x)
        assert np.array_equal(read(name).squeeze(), x)


@pytest.mark.parametrize("name", ["x.npy", "x.mat", "x.h5"])
def test_a_file_cut_short_is_named(name):
    write_array(Path(name), A)
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(name)


def test_an_interrupted_write_leaves_the_old_file():
    Path("x").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(Path("x")) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("x", "old")]


@pytest.mark.parametrize(
    ("row", "last", "expected"),
    [
        ("{}.5,2", "7,8", [7, 8]),
        ("{},5;2", "7,25;1.000,5", [7.25, 1000.5]),
        ("name,{}.5,2", "name,7,(8)", [7, -8]),
        ("{}.5 2", "7 1+2i", [7, 1 + 2j]),
        ("{}.5,2", "7,8,9", "this row has 3 cells"),
        ("{}.5,2", "7,x", "t.csv:102: 'x' is not a finite number"),
        ("{}0;2", "7;1.234", "can be read in two ways"),
    ],
)
def test_the_end_of_a_long_table_is_read_with_the_same_care(row, last, expected):
    Path("t.csv").write_text("\n".join(["A title", *map(row.format, range(100)), last]))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_table(Path("t.csv"), Reading())
    else:
        table = read_table(Path("t.csv"), Reading())
        assert table.shape == (101, 2) and table[-1].tolist() == expected and table[3, 0] == 3.5
