"""Small text files, each with one thing about it that could be misread."""

import pytest

from bayeskrig import KrigingWarning, read_table
from bayeskrig._io.tables import match_names, open_table

pytestmark = pytest.mark.floors


@pytest.fixture
def read(tmp_path):
    """Read some content; return its columns as lists, with None where a value is missing."""

    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        frame = read_table(path, **options)
        return frame.astype(object).where(frame.notna(), None).to_dict("list")

    return read


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("z\n1,5\n2,25\n", {"z": [1.5, 2.25]}),
        ('z\n"1,5"\n"2,25"\n', {"z": [1.5, 2.25]}),
        ("zinc ppm\n1\n2\n", {"zinc ppm": [1, 2]}),
        ("z;\n1,5;\n2,5;\n", {"z": [1.5, 2.5]}),
        ("x, m;y, m\n1,5;2,5\n", {"x, m": [1.5], "y, m": [2.5]}),
        ("x,\ty\n1,\t2\n", {"x": [1], "y": [2]}),
        ("x,y\n1.234,5.678\n", {"x": [1.234], "y": [5.678]}),
        ("x;y\n1.234;0,5\n", {"x": [1234], "y": [0.5]}),
        ("x;y\n1,234;0,5\n", {"x": [1.234], "y": [0.5]}),
        ('x,y\n"12,34,567.5",1\n', {"x": [1234567.5], "y": [1]}),
        ("x y\n−1.5D2 .5d-1\n+2. 1E3\n", {"x": [-150, 2], "y": [0.05, 1000]}),
        ("x,y\n-,-\n1,2\n", {"x": [1], "y": [2]}),
        ("x,y\n[m],[kg/s]\n1,2\n", {"x": [1], "y": [2]}),
        ("x;y\n1'234.567;1\n", {"x": [1234.567], "y": [1]}),
        ("x,use\n1,a\n2,a;b\n3,c;7\n", {"x": [1, 2, 3], "use": ["a", "a;b", "c;7"]}),
        ("m,s\n1,2\n", {"m": [1], "s": [2]}),
        ("x,2019,2020\n1,2,3\n", {"x": [1], "2019": [2], "2020": [3]}),
        ("Survey, 2020\nx,y\n1,2\n", {"x": [1], "y": [2]}),
        ("My survey\n\nx y\n1 2\n", {"x": [1], "y": [2]}),
        ("Heavy metals of the Meuse\nx y\n1 2\n", {"x": [1], "y": [2]}),
        ("#,x\n1,2\n", {"#": [1], "x": [2]}),
        ("id,x\n#1,2\n#2,3\n", {"id": ["#1", "#2"], "x": [2, 3]}),
        ("x,y\n#N/A,2\n# note\n1,3\n", {"x": [None, 1], "y": [2, 3]}),
        ("x,y\nNA,NA\n1,2\n", {"x": [None, 1], "y": [None, 2]}),
        ("x,y\n1,2\nx,y\n3,4\n", {"x": [1, 3], "y": [2, 4]}),
        ("x,y,note\n1,2,\n", {"x": [1], "y": [2], "note": [None]}),
        (",x\nA,1\nB,2\n", {"column1": ["A", "B"], "x": [1, 2]}),
        ("x\ty\n1\t5\t6\n2\t7\t8\n", {"x": [5, 7], "y": [6, 8]}),
        ('x,note\n1,"a\nb; c"\n2,d\n', {"x": [1, 2], "note": ["a\nb; c", "d"]}),
        ("soil,use\nclay,wet meadow\n", {"soil": ["clay"], "use": ["wet meadow"]}),
        ("x,ion\n1,Na\n2,NA\n3,None\n", {"x": [1, 2, 3], "ion": ["Na", None, "None"]}),
        ("well,day\n1D2,01.02.2020\n", {"well": ["1D2"], "day": ["01.02.2020"]}),
        ("id,x\n007,1\n12,2\n", {"id": ["007", "12"], "x": [1, 2]}),
        ("id,x\n9007199254740993,1\n", {"id": ["9007199254740993"], "x": [1]}),
        ("PAR1,y\n1,2\n", {"PAR1": [1], "y": [2]}),
    ],
)
def test_reads(read, content, expected):
    assert read(content) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("x,y\n", "no data below"),
        ("\ufeffa;b;c\n1,5;2,0;<0,05 mg\n", "'<0,05 mg' in column 'c', line 2"),
        ("x,y\n1,n.d.\n2,n.d.\n3,0.5\n", "'n.d.' in column 'y', line 2.* line 3"),
        ("x,y\n1,2\n2,inf\n", "'inf' in column 'y', line 3"),
        ("x,y\n1,2\n2,1e999\n", "'1e999' in column 'y', line 3"),
        ("x,y\n1,5%\n2,6%\n", "'5%' in column 'y'"),
        ("x,y\n1,2\n#DIV/0!,3\n", "'#DIV/0!' in column 'x', line 3"),
        ("x,y\n1,2\n3,1_000\n", "'1_000'"),
        ('x,note,y\n1,"a\nb",2\n2,c,?!\n', "column 'y', line 4"),
        ("x,y\n1,2,5\n2,3,5\n", "Line 2 has 3 cells"),
        ("x,y,\n1,2,\n3,4,5,\n", "Line 3 has 3 cells"),
        ("x,y\nabout 1,2\n3,4\n5,6\n", "'about 1' in column 'x', line 2"),
        (b"x,site\n1,Gen\xc3\xa8ve \xc3\xa9t\xc3\xa9\n2,Z\xfcrich\n", "Line 3 is not valid utf-8"),
        ("a,NA\nb,2\nc,3\n", "header_row=0"),
        ("x,x\n1,2\n", "more than one column"),
        ("1.5,n.d.,3\n2.5,4,5\n3.5,6,7\n", "header_row=0"),
        (b"\xef\xbb\xbfx,y\n1,\xe9\n", "Line 2 is not valid utf-8"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        ("<html><table></table></html>", "HTML"),
    ],
)
def test_refuses(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "advice", "options", "expected"),
    [
        ("x;y\n1.234;5\n", "line 2, is 1.234 with decimal='.'", {"decimal": ","}, [1234]),
        ('x,y\n"1,234",5\n', "1.234 with decimal=','", {"decimal": ","}, [1.234]),
        ("x;y\n1,234;0.5\n", "1234 with decimal='.'", {"decimal": "."}, [1234]),
        ("x,y\n1,1\n2,2\n2a,3\n", "text='x'", {"text": "X"}, ["1", "2", "2a"]),
        ("x,y\n1,1\nBDL,2\n", "missing='BDL'", {"missing": ["bdl"]}, [1, None]),
        ("My survey\nx y\n1 2\n", "header_row=2", {"header_row": 2}, [1]),
        ("x,y\nsouth,depth\n1,2\n", "header_row=1", {"header_row": 1}, [1]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Skipped 1 line")
def test_the_option_in_the_message_settles_it(read, content, advice, options, expected):
    with pytest.raises(ValueError, match=advice):
        read(content)
    assert read(content, **options)["x"] == expected


@pytest.mark.parametrize(
    ("content", "doubt", "expected"),
    [
        ("x,y\n-9999.0,1\n3,2\n", "-9999 on line 2.* missing=-9999", [-9999, 3]),
        ("x,y\n1,1\n3,2\n9999,3\n", "9999 on line 4", [1, 3, 9999]),
        ("x,y\n1,1\n1.70141e38,3\n", "missing=1.70141e", [1, 1.70141e38]),
        ("x\ty\n1.234\t5\n", "decimal=','", [1.234]),
        ("x,y,z\n1,2,3\n4,5\n6,7,8\n", r"Fewer cells .* \(3\)", [1, 4, 6]),
        ("x,y,z\n1,2,\n3,4,5,\n6,7,\n", r"More delimiters .* \(3\)", [1, 3, 6]),
        ("x,y\n1,2\n\nSource: survey\n", "Skipped 1 line", [1]),
        ("id,x\na,1\nb,2\nTotal,3\n", "line, 4, begins with 'Total'", [1, 2, 3]),
        ('x,note\n1,a\n2,"\n3,"\n', "join lines 3 to 4", [1, 2]),
    ],
)
def test_warns(read, content, doubt, expected):
    with pytest.warns(KrigingWarning, match=doubt):
        assert read(content)["x"] == expected


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x;y\n-9999,0;1\n-9,999E3;2\n1200;3\n", {"missing": -9999}, {"x": [None, None, 1200]}),
        ("x,y\n1,-9999\n2,<5\n", {}, {"x": [1, 2]}),
        ("X_ m,y\n045,1\n", {}, {"x m": [45]}),
        ("1,2\n3,4\n", {"header_row": 0}, {"column2": [2, 4]}),
        ("x:y\n1:2\n", {"delimiter": ":"}, {"y": [2]}),
        ('"Title\nx\ty\n1\t2\n', {"header_row": 2, "delimiter": "tab"}, {"y": [2]}),
        ("T,t,t2,t2\n1,2,3,4\n", {}, {"t": [2], "T": [1]}),
        ("Höhe;y\n1;2\n".encode("cp1252"), {}, {"HÖHE": [1]}),
    ],
)
def test_chosen_columns(read, content, options, expected):
    assert read(content, columns=list(expected), **options) == expected


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Höhe", "Zinc µg", "Température °C"]),
        ("cp1250", ["Głębokość", "Położenie", "Zawartość węgla"]),
        ("cp1251", ["Глубина скважины", "Содержание цинка", "Высота"]),
        ("cp932", ["標高", "亜鉛の濃度", "サンプルの深さ"]),
    ],
)
def test_a_guessed_code_page_is_announced(read, encoding, names):
    content = (";".join(names) + "\n1;2;3\n").encode(encoding)
    with pytest.warns(KrigingWarning, match=f"encoding='{encoding}'"):
        assert list(read(content)) == names
    assert list(read(content, encoding=encoding)) == names


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": ["zink"]}, "Did you mean 'zinc'"),
        ({"columns": [0]}, "by name"),
        ({"text": "soil"}, "Unknown column 'soil'"),
        ({"decimal": ";"}, "decimal mark"),
        ({"decimal": ","}, "'1.5' .* with decimal=','"),
        ({"delimiter": "::"}, "one character"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"header_row": -1}, "0 or more"),
        ({"header_row": 9}, "nothing on it"),
        ({"sheet": "Data"}, "does not apply"),
        ({"drop_missing": True}, "Every row .* 'zinc'"),
    ],
)
def test_wrong_options(read, options, cause):
    with pytest.raises(ValueError, match=cause):
        read("x,zinc\n1.5,\n", **options)


def test_wrong_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="cannot be read"):
        read_table(tmp_path)


def test_echo_keeps_what_was_written(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("ID;X;lab;land\n007;1.200,50;<0,05;NA\n\n010;-3;-9999;NL\n")
    table = open_table(path)
    assert table.select(["x"])["x"].to_dict() == {2: 1200.5, 4: -3}
    assert table.echo().to_dict("index") == {
        2: {"ID": "007", "X": "1200.50", "lab": "<0.05", "land": "NA"},
        4: {"ID": "010", "X": "-3", "lab": "-9999", "land": "NL"},
    }


def test_names_that_match_ambiguously_are_refused():
    assert match_names(["land use", "X"], ["x", "LandUse"]) == ["LandUse", "x"]
    with pytest.raises(ValueError, match="'Zinc' and 'ZINC'"):
        match_names(["zinc"], ["Zinc", "ZINC"])
    with pytest.raises(ValueError, match="both match"):
        match_names(["T", "t"], ["t"])
