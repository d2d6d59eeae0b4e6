"""Counts of qubits and tables with holes, as people save them."""

import numpy as np
import pytest

from phaselab import InputError
from phaselab.files.counts import read_counts
from phaselab.files.holes import read_holes
from phaselab.files.reading import Reading

NAN = np.nan


def counts(tmp_path, text, column=None):
    (tmp_path / "f.csv").write_text(text, "utf-8")
    found = read_counts(tmp_path / "f.csv", Reading(), column)
    return found.labels, found.values.tolist()


def holes(tmp_path, text):
    (tmp_path / "f.csv").write_text(text, "utf-8")
    return read_holes(tmp_path / "f.csv", Reading())


@pytest.mark.parametrize(
    "text",
    [
        "HH,30\nHV,2\nDR,17\n",
        "Run 7\n\ncounts;state\n30;hh\n2;hv\n\n17;dr\n",
        "first\tsecond\tN\nH\tH\t30\nH\tV\t2\nD\tR\t17\n",
        "|HH> 30\n|HV> 2\n|DR> 17\n",
        "HH: 30\nHV: 2\nDR: 17\nTotal: 49\n",
        "HH,HV,DR\n30,2,17\n",
        'state,n,remark\nHH,30,"two\nlines"\nHV,2,\nDR,17,5" lens\n',
    ],
)
def test_projectors(tmp_path, text):
    assert counts(tmp_path, text) == (["HH", "HV", "DR"], [[30], [2], [17]])


@pytest.mark.parametrize(
    "text",
    [
        "XZ,5,6,0,8\nYY,1,2,3,4\n",
        "basis,0,1,10,11\nXZ,5,6,,8\nYY,1,2,3,4\n",
        "shots,11,10,01,00,basis\n19,8,0,6,5,XZ\n10,4,3,2,1,YY\n",
        "basis,outcome,n\nXZ,00,5\nXZ,1,6\nXZ,11,8\nYY,00,1\nYY,01,2\nYY,10,3\nYY,11,4\n",
        "XZ,++,5\nXZ,+-,6\nXZ,--,8\nYY,++,1\nYY,+-,2\nYY,-+,3\nYY,--,4\n",
        "X,Z,0,0,5\nX,Z,0,1,6\nX,Z,1,1,8\nY,Y,0,0,1\nY,Y,0,1,2\nY,Y,1,0,3\nY,Y,1,1,4\n",
        "basis,mm,mp,pm,pp\nXZ,8,0,6,5\nYY,4,3,2,1\n",
        "basis,VV,VH,HV,HH\nXZ,8,0,6,5\nYY,4,3,2,1\n",
        "basis,00,01,10,11,run 1\nXZ,5,6,0,8,77\nYY,1,2,3,4,77\nTotal,6,8,3,12,\n",
    ],
)
def test_bases(tmp_path, text):
    assert counts(tmp_path, text) == (["XZ", "YY"], [[5, 6, 0, 8], [1, 2, 3, 4]])


def test_a_table_of_projectors_has_the_first_qubit_down_its_side(tmp_path):
    found = counts(tmp_path, ",H,D\nV,1,2\nR,3,4\n")
    assert found == (["VH", "VD", "RH", "RD"], [[1], [2], [3], [4]])


def test_one_of_several_columns_is_chosen_by_name(tmp_path):
    text = "state,singles,Pairs\nHH,900,30\nHV,800,2\n"
    assert counts(tmp_path, text, "pairs")[1] == [[30], [2]]
    with pytest.raises(InputError, match="--column: singles, pairs"):
        counts(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("HH,3\nHV,-2\n", ":2: a count is negative"),
        ("HH,3\nHV,2\nH,2\n", ":3: 'H' has 1 letters"),
        ("XX,1,2,3\n", ":1: a basis of 2 qubits has 4"),
        ("state,n\n1st H,3\nHV,2\nVV,4\n", ":2: '1STH' has 4 letters"),
        ("X,1,30\nX,-1,70\nZ,1,5\nZ,-1,95\n", ":2: a count is negative"),
        ("\n", "is empty"),
    ],
)
def test_an_error_names_its_line(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        counts(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,,4\n,6,7,8.5\n9,1,2,\n",
        "land,2001,2002,2003,2004\nA,1.5,2,,4\nB,NaN,6,7,8.5\nC,9,1,2,..\n",
        "Births\n\nland;a;b;c;d\nA;1,5;2;;4\nB;;6;7;8,5\nC;9;1;2;\n",
        "a,b,c,d,land\n1.5,2,,4,A\n,6,7,8.5,B\n9,1,2,,C\n10.5,9,9,12.5,Total\n",
        'name,code,a,b,c,d\n"A, Rep.",AR,1.5,2,NA,4\nB,BB,,6,7,8.5\nC,CC,9,1,2,\n',
        "land,2004,2003,2002,2001\n,-,-,-,-\nA,1.5,2,,4\nB,,6,7,8.5\nC,9,1,2,\n",
        'land,2010,1990,2020,2005\n"A,\nRep.",1.5,2.0,,4.0\nB,,6.0,7.0,8.5\nC,9,1,2,\n',
        "land,2010,1990,2020,2005\nA,1.5,2,,4\nB,,6,7,8.5\nC,9,1,2,\n",
        "user,a,b,c,d\n17,1.5,2,,4\n3,,6,7,8.5\n250,9,1,2,\n",
        "land,UN,2001,2002,2003,2004\nA,40,1.5,2,,4\nB,8,,6,7,8.5\nC,156,9,1,2,\n",
        "movieId,31,4,15,9\n17,1.5,2,,4\n3,,6,7,8.5\n250,9,1,2,\n",
        ",a,b,c,d\n1990,1.5,2,,4\n2000,,6,7,8.5\n2005,9,1,2,\n",
        ",400.5,410.2,433.0,450.1\n0.5,1.5,2,,4\n1.5,,6,7,8.5\n4,9,1,2,\n",
        ",0.5,1.5,3,4.5\nA,1.5,2,,4\nB,,6,7,8.5\nC,9,1,2,\n",
        "day,a,b,c,d\n2020-01-01,1.5,2,,4\n2020-01-02,,6,7,8.5\n2020-01-03,9,1,2,\n",
        "Tag;a;b;c;d\n01.01.2020;1,5;2;:;4\n02.01.2020;:;6;7;8,5\n03.01.2020;9;1;2;:\n",
        "land,2020-01,2020-02,2020-03,2020-04\nA,1.5,2,,4\nB,,6,7,8.5\nC,9,1,2,\n",
        "land,a,b,c,d\nA,1.5,2,,4\nB,,6,7,8.5\nC,9,1,2,\nSum,10.5,9,9,12.5\nSource: a census\n",
        "| land | a | b | c | d |\n|---|--:|--:|--:|--:|\n|A|1.5|2||4|\n|B||6|7|8.5|\n|C|9|1|2||\n",
    ],
)
def test_a_table_with_holes(tmp_path, text):
    expected = [[1.5, 2, NAN, 4], [NAN, 6, 7, 8.5], [9, 1, 2, NAN]]
    np.testing.assert_array_equal(holes(tmp_path, text).values, expected)


def test_a_first_row_without_values_is_kept(tmp_path):
    table = holes(tmp_path, "land,a,b\nA,,\nB,1,2\nC,3,4\n")
    assert (table.header, table.names) == (["land", "a", "b"], [["A"], ["B"], ["C"]])


def test_years_head_whole_numbers_but_a_row_like_the_others_is_data(tmp_path):
    assert holes(tmp_path, "A,1990,2020,2005\nB,5,3,12\nC,1,2,4\n").values.shape == (2, 3)
    assert holes(tmp_path, "A,1990,2020,2005\nB,500,3,12\nC,1,2,4\n").values.shape == (3, 3)


def test_a_hole_in_the_corner_makes_no_header_and_a_named_column_no_names(tmp_path):
    assert holes(tmp_path, ",4,6,9\n3,6,9,12\n5,10,15,20\n").values.shape == (3, 4)
    assert holes(tmp_path, "people,area,humid\n9100,1.5,2\n870,3,4.5\n").values.shape == (2, 3)
