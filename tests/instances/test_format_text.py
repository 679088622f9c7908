"""Ordinary files give the same instance as clean ones, in every reader."""

import gzip
import io
import os
import re
import zipfile

import pytest
from samples import FOLDER, SAMPLES, load_content, sample_text

from kstage.instances import InputError, InputWarning, LimitError, load
from kstage.instances.formats.text import read_text

ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]


def outside_quotes(change):
    return lambda text: re.sub(r'"[^"]*"|([^"]+)', lambda m: change(m[1]) if m[1] else m[0], text)


FORMS = {
    "clean": lambda text: text,
    **{name: lambda text, name=name: text.encode(name) for name in ENCODINGS},
    "utf-16-be with a mark": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "ctrl-z": lambda text: text + "\x1a",
    "tabs": outside_quotes(lambda text: text.replace(" ", "\t")),
    "padded": lambda text: "  " + text.replace("\n", " \n  "),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "comment lines": lambda text: "# by me\n" + text.replace("\n", "\n# note\n"),
    "end-of-line comments": lambda text: re.sub(r"(?<=[0-9,])\n", " // note\n", text),
    "no final newline": lambda text: text.rstrip("\n"),
    "no EOF": lambda text: text.replace("EOF\n", ""),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SAMPLES)
def test_each_form_gives_the_same_instance(tmp_path, name, form):
    misleading = name.partition(".")[0] + ".csv"
    assert load_content(tmp_path, FORMS[form](sample_text(name)), misleading) == SAMPLES[name]


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("name", [name for name in SAMPLES if not name.endswith(".json")])
def test_keywords_may_be_in_any_case(tmp_path, name, case):
    text = outside_quotes(case)(sample_text(name)).replace("UFLLIB.TXT", "ufllib.txt")
    assert load_content(tmp_path, text, name) == SAMPLES[name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32-le"])
@pytest.mark.parametrize(
    "name", ["東京一丁目", "Москва", "القاهرة", "🌲", "a\u2028b", "a # b // c"]
)
def test_names_may_be_in_any_script(tmp_path, name, encoding):
    text = "// typed\n" + sample_text("steiner.json").replace("Genève", name)
    assert load_content(tmp_path, text.encode(encoding)).problem.vertices[-1] == name


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("Düsseldorf", "cp1252")])
def test_a_code_page_is_named_in_a_warning(tmp_path, name, encoding):
    text = sample_text("cover.json").replace('"cover"', f'"{name}"')
    with pytest.warns(InputWarning, match=f"the text was read as {encoding}"):
        instance = load_content(tmp_path, text.encode(encoding))
    assert (instance.name, instance.problem) == (name, SAMPLES["cover.json"].problem)


def test_the_stem_names_a_gzipped_file(tmp_path):
    packed = gzip.compress(sample_text("pace.gr").encode())
    assert load_content(tmp_path, packed, "road.v2.gr.gz").name == "road.v2"


@pytest.mark.skipif(os.name != "posix", reason="Windows has no /dev/fd")
def test_a_pipe_is_read():
    reading, writing = os.pipe()
    os.write(writing, gzip.compress(sample_text("cover.json").encode()))
    os.close(writing)
    assert load(f"/dev/fd/{reading}") == SAMPLES["cover.json"]
    os.close(reading)


def zipped():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.gr"), "p td 1 0")
    return packed.getvalue()


UNREADABLE = {
    "the file is empty": b"",
    "holds only comments": b"# nothing\n\n",
    "binary file": bytes(range(256)),
    "text with zero bytes": b"p td 1 0\n" + bytes(99) + b"\n",
    "line 100: a zero byte": b"c a comment\n" * 99 + b"\0\n",
    "zip archive; unpack": zipped(),
    "cut short or damaged": gzip.compress(b"p td 1 0\n")[:-6],
    "line 2: the text is not valid utf-16": "p\ntd".encode("utf-16")[:-1],
    "line 1: expected the start of a kstage, STP": b"Dear reader,\n",
}


@pytest.mark.parametrize("cause", UNREADABLE)
def test_what_is_no_instance_is_refused_with_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=f"^{re.escape(str(tmp_path / 'file'))}: .*{cause}"):
        load_content(tmp_path, UNREADABLE[cause])


def test_a_path_that_cannot_be_read_is_refused(tmp_path):
    with pytest.raises(InputError, match="gone: there is no such file"):
        load(tmp_path / "gone")
    with pytest.raises(InputError, match="this is a folder"):
        load(tmp_path)
    with pytest.raises(InputError, match="expected the path of a file, not None"):
        load(None)


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="the mode must forbid reading")
def test_a_file_without_permission_is_refused(tmp_path):
    (tmp_path / "locked").touch(mode=0)
    with pytest.raises(InputError, match="locked: cannot be read: permission denied"):
        load(tmp_path / "locked")


def test_an_unknown_format_lists_the_known_ones():
    with pytest.raises(InputError, match=r"kstage, stp, vienna, .*; did you mean .dimacs"):
        load(FOLDER / "pace.gr", "dimax")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_before_and_after_unpacking(tmp_path, monkeypatch, pack):
    monkeypatch.setenv("KSTAGE_MAX_FILE_BYTES", "1000")
    path = tmp_path / "file"
    path.write_bytes(pack(b" " * 1000))
    assert read_text(path) == " " * 1000
    path.write_bytes(pack(b" " * 1001))
    with pytest.raises(LimitError, match=r"1,001 bytes .* set KSTAGE_MAX_FILE_BYTES higher"):
        read_text(path)
